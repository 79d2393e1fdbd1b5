"""./dev bench [CAPTURE] [PART]..."""
import pathlib
import sys
import tempfile

from tests.bench import agreement, billing, calls, camel, credit, fast_path, forwarding, replay

PARTS = {
    "replay": replay.compare,
    "names": agreement.names,
    "lists": replay.long_lists,
    "veth": forwarding.over_veth,
    "memif": fast_path.over_memif,
    "kafka": billing.to_kafka,
    "rate": billing.rating,
    "credit": credit.compare,
    "postgres": credit.on_postgres,
    "calls": calls.compare,
    "ported": calls.long_table,
    "camel": camel.dialogues,
}


def main():
    chosen = [word for word in sys.argv[1:] if word in PARTS] or PARTS
    captures = [pathlib.Path(word) for word in sys.argv[1:] if word not in PARTS]
    if len(captures) > 1 or not all(path.is_file() for path in captures):
        sys.exit(f"usage: ./dev bench [CAPTURE] [{' | '.join(PARTS)}]...")
    with tempfile.TemporaryDirectory() as scratch:
        scratch = pathlib.Path(scratch)
        if captures:
            (scratch / replay.CAPTURE).symlink_to(captures[0].resolve())
        for name in chosen:
            PARTS[name](scratch)


main()
