"""The four papers' worked examples and the public records, each with our figure beside it.

python experiments/published.py [orchard] [jervase] [nagesh] [planar] [conformal] [records]
"""

import sys
from importlib import import_module

PARTS = ("orchard", "jervase", "nagesh", "planar", "conformal", "records")


def main() -> None:
    for part in sys.argv[1:] or PARTS:
        module = import_module(f"reproduce.{part}")
        print(
            f"\n### {module.__doc__}\n\n| Example | Figure | Published | Ours |\n|---|---|---|---|"
        )
        for row in module.rows():
            print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
