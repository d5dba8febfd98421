//! TLS for requests, and why it failed, in words that HTTPS and SMTP share.

use std::sync::Arc;

use anyhow::Result;
use rustls::client::Resumption;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::CryptoProvider;
use rustls::crypto::aws_lc_rs::{default_provider, kx_group};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    AlertDescription, CertificateError, ClientConfig, DigitallySignedStruct, Error, OtherError, SignatureScheme,
};
use rustls_platform_verifier::Verifier;

use crate::model::Certificate;
use crate::time::{Time, stamp};

const CA_FILE: &str = "in ca_file under [http] (--ca-file without a configuration)";
/// Windows hangs up where other servers send an alert, so a hang-up tells little.
pub const HANG_UP_IN_THE_HANDSHAKE: &str = "the server hung up during the handshake. It may have lost its certificate \
    or TLS binding, or a firewall may cut the connection. Or it shares no cipher suite with rollwatch, as Windows \
    Server 2012 R2 with an RSA certificate does not, and needs ECDHE with AES-GCM";
/// A cipher suite had been agreed by then, so that cannot be the cause.
pub const REFUSAL_AFTER_THE_HANDSHAKE: &str =
    "the server broke off the connection after the handshake. It may want a certificate from the client";

/// The likely cause of a failure, where the server's TLS is to blame.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum TlsCause {
    /// The server's own certificate.
    Expired(Time),
    /// Browsers may get through, or may not.
    Refusal,
    /// The handshake was done, and the server hung up or sent an alert instead of a reply.
    RefusalOfTheRequest,
}

/// Which certificate has expired, since rustls does not say.
#[derive(Debug, thiserror::Error)]
#[error("a certificate has expired")]
enum Expired {
    Own(Time),
    Issuer(Time),
}

/// The system's verifier, with no change to what it accepts.
#[derive(Debug)]
struct TellingVerifier(Verifier);

pub fn client_config(extra_roots: &[Certificate]) -> Result<ClientConfig> {
    // The default groups. With X25519 second, its key share comes free with the first; P-384's is a third of a poll.
    let kx_groups = vec![kx_group::X25519MLKEM768, kx_group::X25519, kx_group::SECP256R1, kx_group::SECP384R1];
    let mut provider = CryptoProvider { kx_groups, ..default_provider() };
    // As browsers order them. Processors have instructions for SHA-256, and few for SHA-384.
    provider.cipher_suites.sort_by_key(|suite| suite.suite().as_str().is_some_and(|name| name.ends_with("SHA384")));
    let provider = Arc::new(provider);
    let roots = extra_roots.iter().map(|root| root.der().to_vec().into());
    let verifier = TellingVerifier(Verifier::new_with_extra_roots(roots, provider.clone())?);
    let builder = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    // Despite the name, this is how rustls takes the system's own verifier.
    let mut config = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier)).with_no_client_auth();
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    // A resumed session shows the certificate that it began with, so a renewal or an expiry would go unseen.
    config.resumption = Resumption::disabled();
    Ok(config)
}

pub fn cause(error: &Error) -> Option<TlsCause> {
    match error {
        Error::InvalidCertificate(CertificateError::Other(other)) => match other.0.downcast_ref()? {
            Expired::Own(at) => Some(TlsCause::Expired(*at)),
            Expired::Issuer(_) => None,
        },
        Error::InvalidCertificate(_) => Some(TlsCause::Refusal),
        Error::AlertReceived(_) | Error::PeerIncompatible(_) | Error::PeerMisbehaved(_) => Some(TlsCause::Refusal),
        _ => None,
    }
}

pub fn is_a_refused_handshake(error: &Error) -> bool {
    matches!(error, Error::AlertReceived(AlertDescription::HandshakeFailure))
}

pub fn explain(error: &Error) -> String {
    use AlertDescription::*;
    let words = match error {
        Error::InvalidCertificate(flaw) => return explain_a_certificate(flaw),
        Error::NoCertificatesPresented => "the server showed no certificate. Give it one",
        Error::AlertReceived(HandshakeFailure | InsufficientSecurity) => {
            "the server refused the handshake. It may have no certificate for this name, or want one from the client. \
             Or it shares no cipher suite with rollwatch, and needs ECDHE with AES-GCM"
        }
        Error::AlertReceived(ProtocolVersion) | Error::PeerIncompatible(_) => {
            "the server's TLS is too old. It needs version 1.2 or later, with ECDHE and AES-GCM"
        }
        Error::AlertReceived(UnrecognisedName) => {
            "the server has no certificate for this name. Check the name, and its bindings"
        }
        Error::AlertReceived(CertificateRequired | BadCertificate | UnknownCA | AccessDenied) => {
            "the server demands a client certificate, and rollwatch has none. Turn that off for this address"
        }
        Error::AlertReceived(NoApplicationProtocol) | Error::NoApplicationProtocol => {
            "the server does not offer HTTP/1.1. Check the port, or turn that on"
        }
        Error::AlertReceived(_) => "the server broke off the connection. Its own log should say why",
        Error::PeerMisbehaved(rustls::PeerMisbehaved::TooManyRenegotiationRequests) => {
            "the server demands renegotiation, as IIS does to ask for a client certificate, and rollwatch refuses \
             that. Turn it off for this path"
        }
        Error::InvalidMessage(_) | Error::PeerSentOversizedRecord => {
            "the server does not speak TLS on this port. Check the port, and whether it expects plain text first"
        }
        Error::InappropriateMessage { .. }
        | Error::InappropriateHandshakeMessage { .. }
        | Error::PeerMisbehaved(_)
        | Error::DecryptError => {
            "the server, or a device on the way to it, broke the rules of TLS. Look for a proxy or firewall that inspects it"
        }
        Error::UnsupportedNameType => "the host is no name that a certificate could have. Check its spelling",
        Error::FailedToGetCurrentTime | Error::FailedToGetRandomBytes => {
            "this machine gave no time of day, or no random numbers. Check its clock, and its sandbox"
        }
        _ => "the handshake could not be completed. `openssl s_client -connect HOST:PORT` shows more",
    };
    words.to_owned()
}

fn explain_a_certificate(flaw: &CertificateError) -> String {
    use CertificateError::*;
    let words = match flaw {
        UnknownIssuer | BadSignature => {
            return format!(
                "the server's certificate is not from a trusted CA. It may be self-signed or from a private CA, a proxy \
                 may be inspecting TLS, or the server leaves out its intermediate certificate, which browsers fetch by \
                 themselves. If the server is yours, install the whole chain on it. Otherwise, put the missing certificate \
                 {CA_FILE}"
            );
        }
        Other(other) => return explain_another_flaw(other),
        Expired | ExpiredContext { .. } => {
            "the server's certificate has expired, or one in its chain has. Renew it, with its chain"
        }
        NotValidYet | NotValidYetContext { .. } => {
            "the server's certificate is not valid yet, or one in its chain is not. Check this machine's clock"
        }
        NotValidForName | NotValidForNameContext { .. } => {
            "the server's certificate is for another name, or has this one only as its common name. Use a name from \
             its subject alternative names, or renew it with this one there"
        }
        Revoked => "the server's certificate has been revoked. Replace it",
        InvalidPurpose | InvalidPurposeContext { .. } => NOT_FOR_SERVERS,
        UnsupportedSignatureAlgorithmContext { .. } | UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => {
            "a certificate of the server's is signed in a way that rollwatch refuses, such as SHA-1. Renew it with SHA-256"
        }
        _ => MALFORMED,
    };
    words.to_owned()
}

const NOT_FOR_SERVERS: &str =
    "the server's certificate is not meant for servers. Renew it with Server Authentication among its usages";
const MALFORMED: &str = "the server's certificate or its chain is damaged, or breaks a rule that rollwatch checks, as one \
    of X.509 version 1 or with an unknown critical extension does. Have it issued again";

fn explain_another_flaw(OtherError(flaw): &OtherError) -> String {
    // The libraries keep these types to themselves.
    let name = format!("{flaw:?}");
    match flaw.downcast_ref() {
        Some(Expired::Own(_)) => "the server's certificate has expired".to_owned(),
        Some(Expired::Issuer(at)) => format!(
            "the server's own certificate is in date, but a CA certificate in the chain that it sends expired at {}. \
             Browsers often find a newer one by themselves. Install the current chain on the server, or put that CA's \
             current certificate {CA_FILE}",
            stamp(*at)
        ),
        None if name.contains("CaUsedAsEndEntity") => format!(
            "the server's certificate is marked as a CA's, as a self-signed one often is, and no such certificate can \
             be trusted for a server. Make a new one with `basicConstraints=CA:FALSE`, and put that {CA_FILE}"
        ),
        None if name.contains("Eku") => NOT_FOR_SERVERS.to_owned(),
        None => MALFORMED.to_owned(),
    }
}

impl ServerCertVerifier for TellingVerifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        chain: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.0.verify_server_cert(own, chain, name, ocsp, now).map_err(|error| {
            let Error::InvalidCertificate(CertificateError::ExpiredContext { not_after, .. }) = &error else {
                return error;
            };
            let at = i64::try_from(not_after.as_secs()).ok().and_then(|seconds| Time::from_timestamp(seconds, 0));
            let Some((at, own)) = at.zip(Certificate::from_der(own).ok()) else { return error };
            let expired = if own.not_after == at { Expired::Own(at) } else { Expired::Issuer(at) };
            CertificateError::Other(OtherError(Arc::new(expired))).into()
        })
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.0.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.0.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_verify_schemes()
    }
}
