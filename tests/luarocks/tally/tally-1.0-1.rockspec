rockspec_format = "3.0"
package = "tally"
version = "1.0-1"
source = { url = "." }
dependencies = { "lua >= 5.4" }
build = {
  type = "builtin",
  modules = { tally = "tally.lua", ["tally.core"] = "core.c" },
  install = { bin = { tally = "bin/tally.lua" } },
}
