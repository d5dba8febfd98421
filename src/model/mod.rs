//! What rollwatch knows of the two sides, free of any wire format.

mod certificate;
mod federation;
mod observation;

pub use certificate::{Certificate, Thumbprint};
pub use federation::{Federation, Slot, SlotName, property};
pub use observation::{Failure, IdpView, MetadataSource, Observation, Reading, SourceKind};
