local core = require "tally.core"

return { sum = function(list) return core.sum(table.unpack(list)) end }
