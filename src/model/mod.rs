//! What rollwatch knows of the two sides, free of any wire format.

mod audit;
mod certificate;
mod change;
mod federation;
mod idp;
mod observation;
mod poll;
mod pool;
pub mod property;
mod source;
pub mod stored;

pub use audit::{Actor, AuditEntry, DOMAIN_CONVERTED, SETTINGS_WRITTEN};
pub use certificate::{Certificate, Thumbprint};
pub use change::{Change, Standing, What, short_digest};
pub use federation::{Federation, Kind, Slot, SlotName, UpdateResult};
pub use idp::{Family, Idp};
pub use observation::{
    Failure, Handshake, IdpView, Latest, MetadataSource, NodeState, Observation, SourceKind, Tenure,
};
pub use poll::{DomainPoll, EntraReply, FileStamp, SourceReply, Unreadable, Voucher};
pub use pool::Pool;
pub use source::{Channel, Content, Signed, Signer, SignerSource, Source, SourceState};
