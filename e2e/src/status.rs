//! Reading the status of a store, a backup or a pod.

use serde_json::Value;

/// Null if the status has no condition of this type.
pub fn condition(status: &Value, kind: &str) -> Value {
    let mut conditions = status["conditions"].as_array().into_iter().flatten();
    conditions.find(|condition| condition["type"] == kind).cloned().unwrap_or_default()
}

/// Whether the object's status describes its present spec.
pub fn is_current(object: &Value) -> bool {
    object["status"]["observedGeneration"] == object["metadata"]["generation"]
}

pub fn is_ready(object: &Value) -> bool {
    condition(&object["status"], "Ready")["status"] == "True"
}
