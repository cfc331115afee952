"""The built-in codebooks against random profiles, in `paper` and in `room`.

`room` has no cable and no mounting error here, so that it needs no calibration.

Run: python -m benchmarks.codebooks
"""

import testbed
from benchmarks import places, reporting

SEEDS = 6
SCENES = {
    "`paper`": ("paper", []),
    "`paper`, 32 blocks": ("paper", ["frame.fixed_slots=0", "frame.blocks=32"]),
    "`room`": ("room", places.IDEAL),
}


def row(scene: str, profiles: str) -> list[str]:
    name, overrides = SCENES[scene]
    config = testbed.load_config(name, [*overrides, f"frame.profiles={profiles}"])
    results = [
        result
        for seed in range(SEEDS)
        for result in testbed.run(config, captures=1, seed=seed, target="twin")
    ]
    ok_m = [places.error_m(each) for each in results if each.fix.status == "ok"]
    return [
        scene,
        profiles,
        f"{places.median_mm(results):,.1f}",
        f"{1e3 * max(ok_m):,.1f}" if ok_m else "-",
        places.statuses(each.fix.status for each in results),
    ]


def main() -> None:
    header = "Scene", "Profiles", "Median error, mm", "Worst `ok`, mm", places.STATUSES
    books = "random", "hadamard", "beams"
    reporting.table(header, [row(scene, book) for scene in SCENES for book in books])


if __name__ == "__main__":
    main()
