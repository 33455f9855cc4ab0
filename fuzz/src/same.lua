-- Whether two values are equal in depth. Keys that are tables are passed over.
local function same(one, other)
  if type(one) ~= 'table' or type(other) ~= 'table' then
    return one == other or (one ~= one and other ~= other)
  end
  for key, value in pairs(one) do
    if type(key) ~= 'table' and not same(value, other[key]) then return false end
  end
  for key in pairs(other) do
    if type(key) ~= 'table' and one[key] == nil then return false end
  end
  return true
end
