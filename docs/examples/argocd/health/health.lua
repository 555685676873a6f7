-- The health of a DurableStore, a DurableStoreCluster or a DurableStoreBackup, which Argo CD passes as `obj`.
local status = obj.status or {}
local conditions = {}
for _, condition in ipairs(status.conditions or {}) do
  conditions[condition.type] = condition
end

local ready, stalled = conditions.Ready, conditions.Stalled
if not ready or status.observedGeneration ~= obj.metadata.generation then
  return { status = "Progressing", message = "The operator has not seen this spec yet." }
end

local health = "Progressing"
if ready.status == "True" then
  health = "Healthy"
elseif stalled and stalled.status == "True" then
  health = "Degraded"
elseif ready.reason == "Paused" then
  health = "Suspended"
end
return { status = health, message = ready.reason .. ": " .. ready.message }
