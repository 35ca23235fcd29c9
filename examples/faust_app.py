"""A Faust app of your own, on Faust's usual driver, that reads windows and incidents.

BROKER_URL=kafka://127.0.0.1:9092 python faust_app.py worker --without-web
"""

import os

import faust

PREFIX = os.environ.get("STRINGWATCH_PREFIX", "stringwatch")

app = faust.App(f"my-{PREFIX}-reader", topic_disable_leader=True)
# Installing stringwatch registers a codec for each topic.
windows = app.topic(f"{PREFIX}.windows", value_serializer="stringwatch.windows")
faults = app.topic(f"{PREFIX}.faults", value_serializer="stringwatch.faults")


@app.agent(windows)
async def show_power(stream):
    async for block in stream:
        if (power_w := block.power_w()) is not None:
            print(f"{block.group} gives {power_w[-1].sum():.0f} W", flush=True)


@app.agent(faults)
async def show_incidents(stream):
    async for incident in stream:
        print(f"{incident.id} is {incident.state}: {incident.kind} on {incident.group}", flush=True)


if __name__ == "__main__":
    app.main()
