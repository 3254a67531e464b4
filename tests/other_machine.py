"""Run with Numba set for another machine. Saves signals, and may compile every kernel that made them for aarch64."""

import sys

import numpy as np
from llvmlite import binding
from numba.core.codegen import CPUCodeLibrary

import anynoise as an


def signals(everything):
    model, dtypes = an.VonKarman(-5 / 3, 4.0), ["float32", "float64"][: 1 + everything]
    generators = {"series": an.Autoregressive(model, 300, order=6), "field": an.Circulant(model, (40, 40))}
    if everything:
        from helpers import EXAMPLES

        points = np.random.default_rng(0).uniform(0, 30, (400, 2))
        generators["points"] = an.Scattered(model, points, neighbours=32, tolerance=0.1)
        generators |= {name: build(np.array([0.9, 1.1])) for name, build in EXAMPLES.items()}
    return {
        f"{name} {dtype}": own.sample(35, rng=1, dtype=dtype) for name, own in generators.items() for dtype in dtypes
    }


def compile_for_aarch64(modules):
    """Prints how many vector multiply-adds each has there."""
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    machine = binding.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine("neoverse-n1", opt=1)
    for written in modules:
        if "anynoise" in (text := str(written)):
            module = binding.parse_assembly(text)
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            print(written.name, machine.emit_assembly(module).count("fmla"))


if __name__ == "__main__":
    # As Numba writes them, before any pass for this processor.
    modules, add = [], CPUCodeLibrary.add_ir_module
    CPUCodeLibrary.add_ir_module = lambda library, module: modules.append(module) or add(library, module)
    np.savez(sys.argv[1], **signals("everything" in sys.argv))
    if "aarch64" in sys.argv:
        compile_for_aarch64(modules)
