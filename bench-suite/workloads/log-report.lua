-- Writes a web server's log, parses it with patterns and fills in a report template.
local ROUNDS = 14

local seed = 20240
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local pages = { "/", "/search", "/cart/items", "/static/site.css", "/api/v2/users", "/help/a%20b" }
local statuses = { 200, 200, 200, 200, 304, 404, 500 }

local function invent_log(count)
  local lines = {}
  for i = 1, count do
    lines[i] = string.format('10.0.%d.%d [%02d:%02d:%02d] "%s %s?id=%d&q=lua+%%23%x" %d %.3f',
      random(4), random(250), random(24) - 1, random(60) - 1, random(60) - 1,
      random(4) == 1 and "POST" or "GET", pages[random(#pages)], random(9999), random(255),
      statuses[random(#statuses)], random(2000) / 1000)
  end
  return table.concat(lines, "\n")
end

local function decode(text)
  return (text:gsub("%+", " "):gsub("%%(%x%x)", function(hex) return string.char(tonumber(hex, 16)) end))
end

local function parse(line)
  local host, hour, method, url, status, seconds =
    line:match('^([%d.]+) %[(%d+):%d+:%d+%] "(%u+) (%S+)" (%d+) (%S+)$')
  local mark, query = url:find("?", 1, true), {}
  for key, value in url:sub(mark + 1):gmatch("([^&=]+)=([^&]*)") do query[key] = decode(value) end
  return { host = host, hour = tonumber(hour), method = method, path = decode(url:sub(1, mark - 1)),
    query = query, status = tonumber(status), seconds = tonumber(seconds) }
end

local totals, paths = {}, {}
for _ = 1, ROUNDS do
  for line in invent_log(10000):gmatch("[^\n]+") do
    local request = parse(line)
    local total = totals[request.path]
    if not total then
      total = { path = request.path, requests = 0, errors = 0, seconds = 0, searched = 0 }
      totals[request.path], paths[#paths + 1] = total, request.path
    end
    total.requests = total.requests + 1
    total.seconds = total.seconds + request.seconds
    total.searched = total.searched + #request.query.q
    if request.status >= 400 then total.errors = total.errors + 1 end
  end
end

table.sort(paths)
for _, path in ipairs(paths) do
  local total = totals[path]
  total.seconds = string.format("%.3f", total.seconds)
  print((("${path}: ${requests} requests, ${errors} errors, ${seconds} s, ${searched} bytes"):gsub("%${(%w+)}", total)))
end
