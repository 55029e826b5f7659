"""Reads offline W&B runs back."""

import json
import struct

import wandb
from wandb.proto.wandb_internal_pb2 import Record

BLOCK, HEADER = 32768, 7


def records(file):
    """A .wandb file is a LevelDB log of protobuf records."""
    data, at, pending = file.read_bytes(), HEADER, b""
    while at + HEADER <= len(data):
        if BLOCK - at % BLOCK < HEADER:
            at += BLOCK - at % BLOCK
            continue
        length, kind = struct.unpack_from("<HB", data, at + 4)
        pending += data[at + HEADER : at + HEADER + length]
        at += HEADER + length
        if kind in (1, 4):  # a whole record, or the last piece of one
            yield Record.FromString(pending)
            pending = b""


def read_back(folder):
    def values(items):
        return {i.key or ".".join(i.nested_key): json.loads(i.value_json) for i in items}

    wandb.teardown()  # `finish` returns before the service has closed the run's file
    run = {"history": [], "summary": {}, "config": {}, "artifacts": [], "ids": set(), "exits": 0}
    for file in sorted(folder.glob("wandb/offline-run-*/*.wandb")):
        for record in records(file):
            run["history"] += [values(record.history.item)] * record.HasField("history")
            run["summary"] |= values(record.summary.update)
            run["config"] |= values(record.config.update)
            run["artifacts"] += [record.artifact.type] * record.HasField("artifact")
            run["exits"] += record.HasField("exit")
            if record.HasField("environment") and record.environment.program:
                run["command"] = [record.environment.program, *record.environment.args]
            if record.HasField("run"):
                run["ids"].add(record.run.run_id)
                run["group"], run["run"] = record.run.run_group, record.run
                run["config"] |= values(record.run.config.update)
    return run
