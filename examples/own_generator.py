"""Drive the board with another driver, here PyMeasure's for a Keysight 33500.

    python own_generator.py plan.toml bench.toml TCPIP::192.0.2.8::5025::SOCKET

The bench is real-valued, and its [generator] table needs only max_output.
"""

import sys

from pymeasure.instruments.agilent import Agilent33500

import sradc


class MyGenerator:
    def __init__(self, resource):
        self.resource = resource

    def open(self):
        self.driver = Agilent33500(self.resource, read_termination="\n", write_termination="\n")
        self.off()
        return sradc.GeneratorInfo(self.driver.id)

    def apply(self, waveform):
        if not isinstance(waveform, sradc.Sine):
            raise sradc.DeviceError("this generator plays only sines")
        self.off()
        driver = self.driver
        driver.output_load = "INF"  # first, since it rescales the amplitude
        driver.shape, driver.amplitude_unit, driver.offset = "SIN", "VPP", 0
        driver.frequency, driver.amplitude = abs(waveform.frequency), 2 * abs(waveform.peak)
        driver.offset = waveform.level.real
        if errors := driver.check_errors():
            raise sradc.DeviceError(f"the generator reports {errors}")
        driver.output = True

    def off(self):
        self.driver.output = False
        if self.driver.output:
            raise sradc.OutputStillOn("the output reads back as on")

    def close(self):
        if hasattr(self, "driver"):
            self.driver.adapter.close()


plan, bench, resource = sys.argv[1:]
report = sradc.verify(plan, bench, generator=MyGenerator(resource))
print("passed" if report.passed else "failed")
