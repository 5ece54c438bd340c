title: Danfoss VLT AQUA FC 202 drive
verified: >-
  Not tried on a drive. The four process registers and the rule for parameters agree with the FC 202 design
  guide, and the status bits with the FC 103's. The control words and the type and scale of 16-10 were not
  checked against a manual.
setup:
  - Use the FC control profile (8-10), in open loop, with a minimum reference (3-02) of 0.
  - Copy the maximum reference (3-03), in Hz, into full_scale_hz.
  - >-
    The bus reference is added to all others. To command it directly, give the bus its own set-up, with 3-15 to 3-17
    at "no function" and the preset references (3-10, 3-14) at 0, and have the PLC switch set-ups with plc.owner.
    The agent clears its reference once the PLC has control again, but cannot without the permit or a link.
  - >-
    To command it directly, copy 8-03, control time-out time, into bus_timeout_s, and choose in 8-04 what it
    then does.

signals:
  running: {label: "STW bit 11, in operation", address: 50199, bit: 11, no_value: 0xFFFF}
  fault: {label: "STW bit 3, trip", address: 50199, bit: 3, no_value: 0xFFFF}
  remote: {label: "STW bit 9, bus control", address: 50199, bit: 9, no_value: 0xFFFF}
  frequency_hz: {label: "MAV, 16384 = 100 %", address: 50209, type: int16, scale: 0.006103515625, unit: "%"}
  # Parameter p is at 10·p − 1.
  power_kw: {label: "16-10 Power, 0.01 kW", address: 16099, type: int32, scale: 0.01, measured_at: motor}
  frequency_request_hz:
    {label: "REF, 16384 = 100 %", address: 50009, type: int16, scale: 0.006103515625, unit: "%", drive: variable,
     at_hand_back: 0}
  run_request:
    label: CTW
    address: 49999
    sequence:
      status_address: 50199
      running: {mask: 0x0800, value: 0x0800}
      start:
        - {write: 0x047C}
      stop: 0x043C  # down the ramp
