//! The two sides as sets of certificates.

use std::sync::Arc;

use super::{Idp, Moment, Rollover};
use crate::model::{Certificate, Federation, IdpView, property};
use crate::text;
use crate::time::{SECOND, Time};

#[derive(Clone)]
pub struct Sides<'a> {
    pub federation: &'a Federation,
    pub metadata: Option<&'a IdpView>,
    pub idp: Idp,
    /// By end date, as is `shared`.
    pub trusted: Vec<&'a Arc<Certificate>>,
    /// Both trusted and published; every trusted one when there is no metadata.
    pub shared: Vec<&'a Arc<Certificate>>,
    pub signer: Option<&'a Arc<Certificate>>,
}

impl<'a> Sides<'a> {
    pub fn new(federation: &'a Federation, metadata: Option<&'a IdpView>) -> Self {
        let idp = Idp::recognise(federation.setting(property::SIGN_IN_URL).as_deref());
        let trusted = federation.trusted();
        let mut shared = trusted.clone();
        shared.retain(|certificate| metadata.is_none_or(|view| view.publishes(certificate)));
        Self { federation, metadata, idp, trusted, shared, signer: metadata.and_then(|view| idp.signer(view)) }
    }

    pub fn published(&self) -> &'a [Arc<Certificate>] {
        self.metadata.map_or(&[], |view| &view.published)
    }

    /// What the certificates suggest, where the configuration is silent.
    pub fn rollover(&self) -> Rollover {
        let last = self.shared.last().or(self.trusted.last());
        let renews_itself = self.idp == Idp::Adfs && last.is_some_and(|last| last.generated_by_adfs);
        if renews_itself { Rollover::Auto } else { Rollover::Manual }
    }

    /// The shared certificate with which unbroken validity ends. None if none is valid now.
    pub(super) fn last_in_line(&self, now: &Moment) -> Option<&'a Arc<Certificate>> {
        let valid = self.shared.iter().copied().rfind(|certificate| now.is_valid(certificate))?;
        Some(self.shared.iter().copied().fold(valid, |last, next| {
            if next.not_before <= last.not_after + SECOND && next.not_after > last.not_after { next } else { last }
        }))
    }
}

/// "AB12… (ends 2027-01-01T00:00:00Z)", for each of the first few.
pub(super) fn describe<'a>(certificates: impl IntoIterator<Item = &'a Arc<Certificate>>, now: &Moment) -> String {
    let one = |certificate: &Arc<Certificate>| {
        let (verb, time): (_, Time) = match (now.reached(certificate.not_before), now.has_expired(certificate)) {
            (_, true) => ("ended", certificate.not_after),
            (false, _) => ("starts", certificate.not_before),
            (true, false) => ("ends", certificate.not_after),
        };
        format!("{} ({verb} {})", certificate.sha1, crate::time::stamp(time))
    };
    let mut certificates = certificates.into_iter();
    let named = text::join(certificates.by_ref().take(3).map(one), " and ");
    match certificates.count() {
        0 if named.is_empty() => "none".to_owned(),
        0 => named,
        more => format!("{named} and {more} more"),
    }
}
