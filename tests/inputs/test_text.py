import pytest

from marls_envs.common.limits import TooLargeError
from marls_envs.inputs.text import read_text


@pytest.mark.parametrize(("size", "shown"), [(1_000_001, "1.1"), (1_400_000, "1.4"), (2_000_000, "2")])
def test_a_file_past_the_limit_is_said_to_be_larger_than_it(write, size, shown):
    with pytest.raises(TooLargeError, match=f"holds {shown} MB, and the limit is 1 MB"):
        read_text(write("a.txt", "a" * size), 1_000_000)
