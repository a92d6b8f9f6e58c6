from marls_agents import replan, solve


def test_a_job_that_overruns_its_time_limit_says_so(simulated_time):
    quick = solve("exploration", size=8, slip=0, time_limit=0.1)
    assert not [note for note in quick.notes if "time limit" in note]
    simulated_time.tick = 1.0
    for slow in solve("exploration", size=8, slip=0, time_limit=0.1), replan(quick, 3, time_limit=0.1):
        assert "with a time limit of 0.1 s: a first plan" in slow.notes[-1]
