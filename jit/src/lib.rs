//! Internal to perilune: the optimising compiler on Cranelift.
