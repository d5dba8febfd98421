//! The file behind `--from`, checked before any request.

use std::path::Path;

use anyhow::{Result, anyhow, bail};
use serde_json::Value;

use crate::formats::export;
use crate::formats::federation::Properties;
use crate::model::{Certificate, Federation, property};
use crate::text;

/// Graph keeps no list of its own, and a create without a certificate leaves the domain federated and unreadable.
const REQUIRED: [&str; 5] =
    [property::ISSUER, property::SIGN_IN_URL, property::CERTIFICATE, property::PROTOCOL, property::MFA];
const READ_ONLY: [&str; 2] = [property::ID, property::UPDATE_STATUS];
/// In Microsoft's SDKs, though not yet in Graph's schema.
const SYSTEM_BROWSER: &str = "systemBrowserEnabledOn";
/// The MSOL cmdlet's keys that Graph v1.0 lacks.
const LEGACY: [&str; 4] =
    ["SupportsMfa", "passwordChangeUri", "openIdConnectDiscoveryEndpoint", "defaultInteractiveAuthenticationMethod"];

pub struct Input {
    pub properties: Properties,
    /// It has an `id`, so Graph wrote it, and an odd key in it is no typing mistake.
    pub is_saved: bool,
    /// Keys that had a value and cannot be sent.
    pub left_out: Vec<String>,
}

pub fn read(path: &Path) -> Result<Input> {
    let fail = |why: String| anyhow!("cannot use {}: {why}", path.display());
    let mut objects =
        text::read_file(path, export::MAX_BYTES).and_then(|bytes| export::read_objects(&bytes)).map_err(fail)?;
    let (Some(object), true) = (objects.pop(), objects.is_empty()) else {
        return Err(fail("it holds several domains' settings; keep one".to_owned()));
    };
    let mut input =
        Input { properties: Properties::new(), is_saved: object.contains_key(property::ID), left_out: Vec::new() };
    for (key, value) in object.into_iter().filter(|(key, _)| !READ_ONLY.contains(&key.as_str())) {
        let is_known = property::ALL.contains(&key.as_str()) || key == SYSTEM_BROWSER;
        // Graph can give out what it would not take back, and that must not block a restore.
        let is_junk = || key == property::NEXT_CERTIFICATE && check(&key, value.clone()).is_err();
        if is_known && !(input.is_saved && (value == "unknownFutureValue" || is_junk())) {
            let value = check(&key, value).map_err(|why| fail(format!("{key} {why}")))?;
            input.properties.insert(key, value);
        } else if !input.is_saved && !LEGACY.iter().any(|legacy| legacy.eq_ignore_ascii_case(&key)) {
            let writable = text::join(property::ALL.iter().filter(|key| !READ_ONLY.contains(key)), ", ");
            return Err(fail(format!("\"{}\" is no federation setting. There are: {writable}", text::printable(&key))));
        } else if !value.is_null() {
            input.left_out.push(text::printable(&key));
        }
    }
    if input.properties.is_empty() {
        return Err(fail("it holds no setting that can be written".to_owned()));
    }
    Ok(input)
}

impl Input {
    pub fn for_create(mut self, path: &Path) -> Result<Self> {
        self.properties.retain(|_, value| !value.is_null());
        if let Some(missing) = missing_for_create(&Federation::new(self.properties.clone())) {
            bail!("cannot use {}: a new federation needs {missing}; add that to the file", path.display());
        }
        Ok(self)
    }
}

pub fn missing_for_create(federation: &Federation) -> Option<String> {
    let missing = text::join(REQUIRED.iter().filter(|key| federation.setting(key).is_none()), ", ");
    (!missing.is_empty()).then_some(missing)
}

/// The value as Graph takes it.
fn check(key: &str, value: Value) -> Result<Value, String> {
    let choices = property::choices(key);
    let text = match &value {
        Value::Null => return Ok(value),
        Value::Bool(_) if key == property::SIGNED_REQUESTS => return Ok(value),
        _ if key == property::SIGNED_REQUESTS => return Err("must be true or false".to_owned()),
        Value::String(text) if text.trim().is_empty() => return Ok(Value::Null),
        Value::String(text) if choices.is_empty() || choices.contains(&text.as_str()) => text,
        _ if choices.is_empty() => return Err("must be text".to_owned()),
        _ => return Err(format!("must be one of {}", choices.join(", "))),
    };
    match key {
        property::CERTIFICATE | property::NEXT_CERTIFICATE => {
            Ok(Certificate::from_text(text).map_err(|why| format!("holds no certificate: {why}"))?.base64().into())
        }
        _ if key.ends_with("Uri") => {
            let uri = text::trim(text);
            let is_url = url::Url::parse(uri).is_ok_and(|url| matches!(url.scheme(), "https" | "http"));
            if text::one_line(uri) != uri {
                Err("holds a line break or an invisible character".to_owned())
            } else if is_url || key == property::ISSUER {
                Ok(uri.into())
            } else {
                Err("must be a whole URL, starting with https://".to_owned())
            }
        }
        _ => Ok(value),
    }
}
