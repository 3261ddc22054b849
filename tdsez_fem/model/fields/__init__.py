"""What drives a run in time: pulses, the laser's field, and the times of the steps."""
