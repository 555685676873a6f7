//! Computing JSON merge patches.

use serde_json::{Map, Value};

/// The RFC 7386 patch from `old` to `new`, or `None` if they are equal. Unlike a whole object, a
/// patch leaves alone any fields that are newer than this program.
pub(super) fn merge_patch(old: &Value, new: &Value) -> Option<Value> {
    let (Value::Object(old), Value::Object(new)) = (old, new) else {
        return (old != new).then(|| new.clone());
    };
    let removed =
        old.keys().filter(|key| !new.contains_key(*key)).map(|key| (key.clone(), Value::Null));
    let changed = new.iter().filter_map(|(key, value)| {
        Some((key.clone(), merge_patch(old.get(key).unwrap_or(&Value::Null), value)?))
    });
    let patch: Map<_, _> = removed.chain(changed).collect();
    (!patch.is_empty()).then_some(patch.into())
}
