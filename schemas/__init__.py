"""What clients send and get: pydantic models, and nothing else."""
