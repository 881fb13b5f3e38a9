-- A module for `lives.lua`.
return function(n) return n * 2 end
