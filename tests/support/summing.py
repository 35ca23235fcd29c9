"""A plain Faust app on our transport, which adds up numbers in a table. Usage: summing.py BROKER NAME"""

import sys

import faust

_, broker, name = sys.argv
app = faust.App(
    name,
    broker=f"librdkafka://{broker}",
    broker_session_timeout=6,
    stream_recovery_delay=0,
    topic_partitions=2,
    web_enabled=False,
)
totals, sums = app.Table("totals", default=int), app.topic(f"{name}-sums", internal=True)


@app.agent(app.topic(f"{name}-numbers", key_type=str, internal=True))
async def add(stream):
    async for key, number in stream.items():
        totals[key] += number
        await sums.maybe_declare()
        await (await sums.send(key=key, value=totals[key]))
        print(key, totals[key], file=sys.__stdout__, flush=True)


sys.argv[1:] = ["worker"]
app.main()
