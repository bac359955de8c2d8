"""What tests of the running service share, besides the fixtures of conftest.py."""

WRITE_KEY = "test-key-that-may-write"
READ_KEY = "test-key-that-may-read"
TEAM_KEYS = {"north": "test-key-of-the-north", "south": "test-key:of-the-south"}


def problem(answer, status):
    """The body of an answer that must be an RFC 9457 document with this status."""
    assert answer.status_code == status, answer.text
    assert answer.headers["content-type"] == "application/problem+json"
    assert answer.json()["status"] == status
    return answer.json()
