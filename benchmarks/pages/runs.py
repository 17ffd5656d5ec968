"""Where the published runs came from."""

from benchmarks.pages.stored import link, load, paragraph, table
from benchmarks.publish import RUNS


def catalogue() -> None:
    manifests = {name: load(name).manifest for name in sorted(RUNS)}
    rows = [
        [
            link(name, name),
            f"`{RUNS[name]}`",
            f"{each['versions']['opp-bench']}, {str(each['commit'])[:7]}",
            f"{each['solve_seconds'] / 60:.1f}",
        ]
        for name, each in manifests.items()
    ]
    table(["Run", "`opp-bench run`", "Version and commit", "Minutes of solving"], rows, 3)
    machines = {
        "{processor}, {cores} cores".format(**each["machine"]) for each in manifests.values()
    }
    paragraph(f"The minutes are those of one core, on: {'; '.join(sorted(machines))}.")
