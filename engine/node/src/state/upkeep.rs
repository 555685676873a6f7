//! What the periodic work has measured, and the switches with which tests hold that work back.

use super::Room;
use durablestore_storage::disk::Space;

/// Invariant: each reading is the latest that the periodic work or an eviction took, so no command
/// has to take one itself.
pub struct Upkeep {
    room: Room,
    /// The size of the data folder's volume, and its free space.
    volume: Option<Space>,
    /// The percentage of the time that defragmenting takes now.
    defrag_share: u32,
    /// Whether active expiry runs. Without it, an expired key is deleted only when it is looked up.
    active_expiry: bool,
    /// `DEBUG PAUSE-CRON` holds back the periodic work, apart from that of persistence.
    is_paused: bool,
}

impl Default for Upkeep {
    fn default() -> Self {
        Self {
            room: Room::Enough,
            volume: None,
            defrag_share: 0,
            active_expiry: true,
            is_paused: false,
        }
    }
}

impl Upkeep {
    pub(super) fn set_room(&mut self, room: Room) {
        self.room = room;
    }

    pub fn set_volume(&mut self, volume: Option<Space>) {
        self.volume = volume;
    }

    pub fn set_defrag_share(&mut self, percentage: u32) {
        self.defrag_share = percentage;
    }

    pub fn set_active_expiry(&mut self, is_on: bool) {
        self.active_expiry = is_on;
    }

    pub fn set_paused(&mut self, is_paused: bool) {
        self.is_paused = is_paused;
    }

    pub fn room(&self) -> Room {
        self.room
    }

    pub fn volume(&self) -> Option<Space> {
        self.volume
    }

    pub fn defrag_share(&self) -> u32 {
        self.defrag_share
    }

    pub fn active_expiry(&self) -> bool {
        self.active_expiry
    }

    pub fn is_paused(&self) -> bool {
        self.is_paused
    }
}
