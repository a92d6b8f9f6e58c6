"""`python -m marls_agents` is the `marls` command."""

from marls_agents.cli.main import main

main(prog_name="marls")
