"""Many problems in lockstep: `lanes` has the single operations, and `blocks` the control flow."""
