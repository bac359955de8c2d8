"""From a request about a posterior to its answer: read the places, ask `prediction` once, and write."""
