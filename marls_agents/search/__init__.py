"""Running and stopping searches. Nothing here knows what is searched for."""
