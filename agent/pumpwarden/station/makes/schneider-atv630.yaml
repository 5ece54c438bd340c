title: Schneider Electric Altivar ATV630 drive
verified: >-
  Not tried on a drive, nor checked against the ATV630's own manual. The addresses and scales agree with a
  third-party map of the ATV312, the states with CiA 402 code, and the values of CHCF with a library for a
  related drive. The address of CHCF, status bit 9, and that OPR is the shaft's power are unconfirmed.
setup:
  - Set the control mode (CHCF) to combined or separate. In the I/O profile the stop word starts the motor.
  - Map the pump's `remote` from the PLC. Status bit 9 shows only that the fieldbus commands the drive.
  - Power is a share of the nominal motor power set in the drive, which must equal the pump's motor_kw.
  - >-
    To command it directly, copy the time-out of the port in use into bus_timeout_s, and have "disable
    operation" stop on the ramp. Any request may feed that time-out, reads too, so the PLC must switch the
    command channel when it takes the station back.

device:
  requires:
    - label: CHCF, control mode
      address: 8401
      allowed: [1, 2]
      remedy: set it to combined or separate, since in the I/O profile (3) the stop word starts the motor

signals:
  running: {label: "ETA, operation enabled", address: 3201, mask: 0x006F, value: 0x0027, no_value: 0xFFFF}
  fault: {label: "ETA bit 3, fault", address: 3201, bit: 3, no_value: 0xFFFF}
  remote:
    {label: "ETA bit 9, commanded by the fieldbus", address: 3201, bit: 9, no_value: 0xFFFF,
     caution: "it is 0 while the PLC runs the drive by its terminals, and the agent then leaves the pump alone; map it from the PLC"}
  frequency_hz: {label: "RFR, motor frequency, 0.1 Hz", address: 3202, type: int16, scale: 0.1}
  power_kw: {label: "OPR, motor power, % of nominal", address: 3211, type: int16, unit: "%", measured_at: shaft}
  frequency_request_hz:
    {label: "LFR, reference frequency, 0.1 Hz", address: 8502, type: int16, scale: 0.1, drive: variable}
  run_request:
    label: CMD, command word
    address: 8501
    sequence:
      status_address: 3201
      running: {mask: 0x006F, value: 0x0027}
      start:
        - {write: 6}  # shut down
        - {write: 7, when: {mask: 0x006F, value: 0x0021}}  # ready to switch on
        - {write: 15, when: {mask: 0x006F, value: 0x0023}}  # switched on
      stop: 7
