"""The width and the memory of membership tags, on the two matrices of the MEME paper."""

import time
from random import Random

from bench.frame import Effort, Report, check, main
from tests.harness.shared import shared
from tests.tags.test_membership import read_matrix, verify
from wiresift.offload.tags.membership import encode, extended


def measure(effort: Effort) -> Report:
    report = Report("Membership tags")
    for file in shared("membership/*.txt.gz"):
        rows, name = read_matrix(file), file.name.partition(".")[0]
        attributes = sorted({each for row in rows for each in row})
        for bits in 10, 11:
            began = time.process_time()
            encoding = encode(rows, bits)
            seconds = time.process_time() - began
            verify(encoding, rows)
            moved, rng = [], Random(0)
            for _ in range(effort.size(20)):
                more = [(*{*rng.choice(rows), rng.choice(attributes)},), *rows]
                check(wider := extended(encoding, more, 32), "an update did not fit")
                verify(wider, more)
                moved.append(wider.bits - encoding.bits)
            for quantity, unit, samples in (
                ("Tag", "bits", [encoding.bits]),
                ("Sub-tags", "", [len(encoding.subtags)]),
                ("Memory for an attribute", "bits", [encoding.memory_bits / len(attributes)]),
                ("Memory", "bits", [encoding.memory_bits]),
                ("Encoding", "CPU s", [seconds]),
                ("Matches that a new row changes", "", moved),
            ):
                report.add(quantity, unit, f"{name}, sub-tags of {bits}", samples)
    report.notes += ["The matrices are not in ../shared/data."] * (not report.figures)
    return report


if __name__ == "__main__":
    main(measure)
