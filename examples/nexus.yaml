# A NeXus template for the simulator's channels: sf_bsread record localhost:8082 run1.h5 --last 2s --nexus nexus.yaml
entry:
  class: NXentry
  title: { parameter: general/title, default: untitled }

  user:
    class: NXuser
    name: { parameter: general/user }

  sample:
    class: NXsample
    name: { parameter: sample/name, default: unknown }
    temperature: { parameter: sample/temperature, type: float, default: 293.15, attributes: { units: K } }

  instrument:
    class: NXinstrument
    name: Alvra
    source:
      class: NXsource
      type: Free-Electron Laser
      frequency: { value: 100.0, attributes: { units: Hz } }
    camera:
      class: NXdetector
      data: { channel: "SIM:IMAGE" }
      pulse_id: { channel: "SIM:IMAGE", dataset: pulse_id }

  spectrum:
    class: NXdata
    channel: "SIM:WAVEFORM-0000"
