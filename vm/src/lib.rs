//! Internal to perilune: values, tables, the interpreter and the collector.
