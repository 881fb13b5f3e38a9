-- One split, as mod.rs specifies it. It must use no upvalue, and so no global.
-- Returns the pivot's key, true if the range is finished, or false for an invalid order.
return function(list, less, first, middle, last)
  do
    local at_first, at_last = list[first], list[last]
    if less(at_last, at_first) then
      list[first] = at_last
      list[last] = at_first
    end
  end
  if last - first == 1 then return true end

  do
    local at_middle, at_first = list[middle], list[first]
    if less(at_middle, at_first) then
      list[middle] = at_first
      list[first] = at_middle
    else
      local at_last = list[last]
      if less(at_last, at_middle) then
        list[middle] = at_last
        list[last] = at_middle
      end
    end
  end
  if last - first == 2 then return true end

  local pivot, before_last = list[middle], last - 1
  list[middle] = list[before_last]
  list[before_last] = pivot

  local up, down = first, before_last
  while true do
    up = up + 1
    local at_up = list[up]
    if less(at_up, pivot) then
      if up == before_last then return false end
    else
      local at_down
      while true do
        down = down - 1
        at_down = list[down]
        if not less(pivot, at_down) then break end
        if down < up then return false end
      end
      if down < up then
        list[before_last] = at_up
        list[up] = pivot
        return up
      end
      list[up] = at_down
      list[down] = at_up
    end
  end
end
