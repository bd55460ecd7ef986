import json

from prefect.client.orchestration import get_client


def events(name, mentioning):
    """The server's events of this name that hold this text anywhere."""
    with get_client(sync_client=True) as client:
        page = client._client.post("/events/filter", json={"filter": {"event": {"name": [name]}}})
    return [event for event in page.json()["events"] if mentioning in json.dumps(event)]
