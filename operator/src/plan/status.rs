//! Turning a plan's findings into the store's conditions.

use durablestore_api::{
    ARCHIVING, BACKED_UP, DurableStore, DurableStoreStatus, StoreReason, VOLUME_FILLING,
    VolumeReason,
};
use k8s_openapi::jiff::Timestamp;

use super::Plan;
use crate::conditions::ConditionState;

/// Keeps a spec with hundreds of mistakes from making a status that nobody can read.
const MAX_FINDINGS_SHOWN: usize = 8;

impl Plan {
    pub fn is_stalled(&self) -> bool {
        self.findings.iter().any(|finding| finding.stalled)
    }

    /// The status to record. It equals the store's present status unless something has changed,
    /// because `now` is used only for conditions whose status changes.
    pub fn status(&self, store: &DurableStore, now: Timestamp) -> DurableStoreStatus {
        let (ready, stalled) = (self.findings.is_empty(), self.is_stalled());
        let shown: Vec<_> =
            self.findings.iter().filter(|finding| finding.stalled == stalled).collect();
        let reason = shown.first().map_or(StoreReason::Serving, |finding| finding.reason);
        let mut sentences: Vec<_> =
            shown.iter().take(MAX_FINDINGS_SHOWN).map(|finding| &*finding.message).collect();
        if self.serving {
            sentences.push("The engine is taking writes.");
        }
        let health = ConditionState::new(ready, reason, sentences.join(" ")).kstatus(stalled);
        let volume_filling = match &self.volume_filling {
            Some(message) => ConditionState::new(true, VolumeReason::LittleRoom, message),
            None => ConditionState::new(false, VolumeReason::EnoughRoom, ""),
        };

        let generation = store.metadata.generation;
        let own = health.into_iter().chain([(VOLUME_FILLING, volume_filling)]);
        let own = own.map(|(kind, it)| it.condition(kind, store.condition(kind), generation, now));
        let of_backups =
            self.next.conditions.iter().filter(|it| [BACKED_UP, ARCHIVING].contains(&&*it.type_));
        DurableStoreStatus {
            observed_generation: generation,
            conditions: own.chain(of_backups.cloned()).collect(),
            ..self.next.clone()
        }
    }
}
