"""Arrays of FMI 3, on an FMU in C whose outputs are y = gain * u, for n of each."""

import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from streamcfsa import InputError
from streamcfsa.plants.systems.fmu_interface import read_interface
from streamcfsa.plants.systems.settings import FmuSettings

CODE = """
#include <stddef.h>
static double arrays[3][8] = {{1, 2, 3}, {1, 1, 1}};  /* u, gain, y */
static unsigned long long n = 3;
static int configuring;
void *fmi3InstantiateCoSimulation() { return arrays; }
int fmi3EnterConfigurationMode() { configuring = 1; return 0; }
int fmi3SetUInt64(void *c, unsigned *vr, size_t k, unsigned long long *v) {
    n = *v;
    return configuring ? 0 : 3;
}
int fmi3SetFloat64(void *c, unsigned *vr, size_t k, double *v, size_t count) {
    for (size_t i = 0; i < count; i++) arrays[vr[i / n]][i % n] = v[i];
    return count == k * n ? 0 : 3;
}
int fmi3GetFloat64(void *c, unsigned *vr, size_t k, double *v, size_t count) {
    for (size_t i = 0; i < count; i++) v[i] = arrays[vr[i / n]][i % n];
    return count == k * n ? 0 : 3;
}
int fmi3DoStep() {
    for (size_t i = 0; i < n; i++) arrays[2][i] = arrays[1][i] * arrays[0][i];
    return 0;
}
"""
SIZED = '<Dimension valueReference="3"/></Float64>'
DESCRIPTION = f"""<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="Gains" instantiationToken="1">
<CoSimulation modelIdentifier="Gains"/>
<ModelVariables>
<Float64 name="u" valueReference="0" causality="input" start="1 2 3">{SIZED}
<Float64 name="gain" valueReference="1" causality="parameter" variability="fixed" start="1">{SIZED}
<Float64 name="y" valueReference="2" causality="output" unit="V">{SIZED}
<UInt64 name="n" valueReference="3" causality="structuralParameter" variability="fixed" start="3"/>
</ModelVariables>
<ModelStructure><Output valueReference="2"/></ModelStructure>
</fmiModelDescription>"""
STEP = """
import json, sys, numpy, msgspec
from streamcfsa.plants.systems.fmu import FmuSystem
from streamcfsa.plants.systems.settings import FmuSettings
system = FmuSystem(msgspec.json.decode(sys.argv[1], type=FmuSettings), 0.1)
inputs = numpy.full(len(system.inputs), 10.0)
system.advance(inputs)
print(json.dumps(dict(zip(system.outputs, system.output(inputs).tolist()))))
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    import fmpy.fmi3

    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    folder = tmp_path_factory.mktemp("arrays")
    names = set(re.findall(r"def (fmi3[A-Z]\w+)\(", Path(fmpy.fmi3.__file__).read_text()))
    rest = "".join(f"int {name}() {{ return 0; }}\n" for name in names if f"{name}(" not in CODE)
    (folder / "gains.c").write_text(CODE + rest)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "gains", "gains.c"], cwd=folder, check=True)
    with zipfile.ZipFile(folder / "gains.fmu", "w") as fmu:
        fmu.writestr("modelDescription.xml", DESCRIPTION)
        library = f"binaries/{fmpy.platform_tuple}/Gains{fmpy.sharedLibraryExtension}"
        fmu.write(folder / "gains", library)
    return str(folder / "gains.fmu")


@pytest.mark.parametrize(
    "settings, expected",
    [
        ({}, {"y[1]": 11, "y[2]": 12, "y[3]": 13}),
        (
            {"inputs": ["u[2]"], "outputs": ["y[3]", "u[1]", "y[2]"]},
            {"y[3]": 3, "u[1]": 1, "y[2]": 12},
        ),
        ({"parameters": {"gain": [2, 0.5], "n": 2}}, {"y[1]": 22, "y[2]": 6}),
    ],
)
def test_each_element_is_a_channel(path, settings, expected):
    command = [sys.executable, "-c", STEP, json.dumps({"path": path} | settings)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert list(json.loads(done.stdout).items()) == list(expected.items())


def test_mistakes_are_named(path):
    with pytest.raises(InputError, match=r"no numeric variable is named 'y\[4\]'"):
        read_interface(FmuSettings(path, outputs=("y[4]",)))
    with pytest.raises(InputError, match="'gain' takes a list of 3 values"):
        read_interface(FmuSettings(path, parameters={"gain": 2.0}))
