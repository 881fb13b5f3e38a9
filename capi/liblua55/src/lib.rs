//! perilune as a C library that stands in for `liblua5.5`.

perilune_capi::export_symbols!(lua55);
