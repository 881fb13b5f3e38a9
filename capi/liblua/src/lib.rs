//! perilune as a C library that stands in for `liblua5.4`.

perilune_capi::export_symbols!(lua54);
