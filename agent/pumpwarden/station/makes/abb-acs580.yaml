title: ABB ACS580 and ACQ580 drives
verified: >-
  Not tried on a drive. The addresses and the start and stop states agree with ABB's manuals for sibling
  drives (ACS355, ACS850, ACS880). The values of 58.25 agree with the ACQ580's. The scaling, status bits 3 and 9 and the parameter numbers below were not
  checked against the ACS580's own manual.
setup:
  - Use the ABB Drives control profile (58.25), with reference 1 and actual value 1 as frequency.
  - Leave the addressing mode (58.33) at 0, or 58.25 cannot be checked, and the drive is not read.
  - Copy 46.02, frequency scaling, into full_scale_hz.
  - >-
    To command it directly, copy 58.16, communication loss time, into bus_timeout_s. Have 58.15 watch the
    control word and references, not any message, or the agent's reads alone will keep it content.
  - Actual value 2 (address 5) holds whatever the site maps to it, so power is not in this profile.

device:
  requires:
    - label: 58.25, control profile
      address: 5824
      allowed: [0]
      for_readings: true
      remedy: set it to ABB Drives, since in the DCU profile (5) the stop word starts the motor and the status bits differ

signals:
  running: {label: "Status word bit 2, RDY_REF", address: 3, bit: 2, no_value: 0xFFFF}
  fault: {label: "Status word bit 3, TRIPPED", address: 3, bit: 3, no_value: 0xFFFF}
  remote: {label: "Status word bit 9, REMOTE", address: 3, bit: 9, no_value: 0xFFFF}
  frequency_hz: {label: "Actual value 1, 20000 = 46.02", address: 4, type: int16, scale: 0.005, unit: "%"}
  frequency_request_hz:
    {label: "Reference 1, 20000 = 46.02", address: 1, type: int16, scale: 0.005, unit: "%", drive: variable}
  run_request:
    label: Control word
    address: 0
    sequence:
      status_address: 3
      running: {mask: 0x0004, value: 0x0004}
      start:
        - {write: 0x0476}  # OFF1 lifts the switch-on inhibit
        - {write: 0x047F, when: {mask: 0x0049, value: 0x0001}}  # ready, and neither tripped nor inhibited
      stop: 0x0476
