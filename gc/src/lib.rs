//! Internal to perilune: the heap under its generational collector.
