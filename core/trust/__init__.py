"""How far a sample can be trusted: noise, faulty ADCs and wiring slips."""
