#!/usr/bin/env lua
local is_perilune = pcall(require, "perilune.workers")
print(_VERSION, is_perilune, require("tally").sum { ... })
