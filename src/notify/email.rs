//! E-mail, over SMTP.

use std::time::Duration;

use lettre::message::header::ContentType;
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, Tls, TlsParameters};
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use rustls::pki_types::CertificateDer;
use secrecy::ExposeSecret;

use super::digest::Digest;
use crate::config::{Email, SmtpSecurity};
use crate::text;

pub async fn send(
    email: &Email,
    digest: &Digest,
    roots: &[CertificateDer<'_>],
    timeout: Duration,
) -> Result<(), String> {
    let explain = |error: lettre::transport::smtp::Error| {
        format!("SMTP to {}: {}", email.host, text::printable(&error.to_string()))
    };
    let message = (email.to.iter().cloned())
        .fold(Message::builder(), |builder, to| builder.to(to))
        .from(email.from.clone())
        .subject(text::shorten(&digest.title, 200))
        .message_id(Some(format!("<{}@{}>", uuid::Uuid::new_v4(), email.from.email.domain())))
        .header(ContentType::TEXT_PLAIN)
        .body(digest.plain_text())
        .map_err(|error| format!("cannot form the e-mail: {error}"))?;

    let parameters = || {
        let mut builder = TlsParameters::builder(email.host.clone());
        for root in roots {
            builder = builder.add_root_certificate(Certificate::from_der(root.to_vec())?);
        }
        builder.build_rustls()
    };
    let tls = match email.security {
        SmtpSecurity::Starttls => Tls::Required(parameters().map_err(explain)?),
        SmtpSecurity::Tls => Tls::Wrapper(parameters().map_err(explain)?),
        SmtpSecurity::None => Tls::None,
    };
    let mut transport = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&email.host).port(email.port).tls(tls);
    if let Some((username, password)) = &email.login {
        transport =
            transport.credentials(Credentials::new(username.clone(), password.read()?.expose_secret().to_owned()));
    }
    // lettre's own time-out covers only the connection.
    let sent = tokio::time::timeout(timeout, transport.build().send(message)).await;
    sent.map_err(|_| format!("SMTP to {} timed out", email.host))?.map(drop).map_err(explain)
}
