//! Every reason that a condition or an event can have. Users match on these names, so a released
//! one never changes. The doc comments are the text of `docs/reasons.md`.

/// Defines an enum of reasons. Each variant is followed by the second column of its row in the
/// docs.
macro_rules! reasons {
    (
        $(#[doc = $introduction:literal])+
        $name:ident { $($(#[doc = $meaning:literal])+ $variant:ident: $state:literal,)+ }
    ) => {
        $(#[doc = $introduction])+
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum $name {
            $($(#[doc = $meaning])+ $variant,)+
        }

        impl super::Reason for $name {
            const INTRODUCTION: &str = concat!($($introduction),+);
            const ROWS: &[super::ReasonRow] = &[$(super::ReasonRow {
                reason: stringify!($variant),
                state: $state,
                meaning: concat!($($meaning),+),
            }),+];

            fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => stringify!($variant),)+
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(super::Reason::as_str(*self))
            }
        }

        /// A condition that was read from the API server has its reason as text.
        impl PartialEq<$name> for String {
            fn eq(&self, reason: &$name) -> bool {
                self == super::Reason::as_str(*reason)
            }
        }
    };
}

mod backup;
mod cluster;
mod event;
mod store;

pub use backup::{BackupPolicyReason, BackupReason, VerifiedReason};
pub use cluster::{ClusterEventReason, ClusterReason};
pub use event::EventReason;
pub use store::{SpreadReason, StoreReason, VolumeReason};

/// An enum of the reasons that one kind of condition or event can have.
pub trait Reason: Copy {
    /// The paragraph above the enum's table in the docs.
    const INTRODUCTION: &str;
    const ROWS: &[ReasonRow];

    /// The reason as users see it, which is the variant's name.
    fn as_str(self) -> &'static str;
}

/// One reason's row in the docs.
pub struct ReasonRow {
    pub reason: &'static str,
    /// The condition's status, or the event's type.
    pub state: &'static str,
    pub meaning: &'static str,
}
