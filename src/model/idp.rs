//! Identity providers, recognised by `passiveSignInUri`. A new one is one row here, and one in its test.

use url::Url;

#[derive(Debug, PartialEq, Eq)]
pub struct Idp {
    pub name: &'static str,
    pub family: Family,
    /// Sign-in paths, each with the path of its metadata on the same origin, or "" where that cannot be derived.
    /// `*` is one segment and `**` any number; `{1}` and `{2}` are what they matched.
    routes: &'static [(&'static str, &'static str)],
    /// For services that are known by their hosts instead.
    hosts: &'static [&'static str],
    /// Where its console keeps the metadata.
    pub console: &'static str,
    /// There is a URL to be had, and not just a file.
    pub serves_metadata: bool,
    /// Its metadata is a file that may not show the keys in use, so it is never guessed.
    pub is_kept_by_hand: bool,
}

/// The IdPs whose metadata shows which key signs, or when that changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Family {
    Adfs,
    PingFederate,
    Keycloak,
    SimpleSamlPhp,
    Plain,
}

const fn idp(name: &'static str, routes: &'static [(&'static str, &'static str)], console: &'static str) -> Idp {
    Idp { name, family: Family::Plain, routes, hosts: &[], console, serves_metadata: true, is_kept_by_hand: false }
}

const PING: &str = "{1}/pf/federation_metadata.ping?PartnerSpId=urn:federation:MicrosoftOnline";
const VIRTUAL_PING: &str = "{1}/pf{2}/federation_metadata.ping?PartnerSpId=urn:federation:MicrosoftOnline";

#[rustfmt::skip]
static IDPS: [Idp; 15] = [
    Idp { family: Family::Adfs, ..idp("AD FS", &[("/adfs/*/**", "/FederationMetadata/2007-06/FederationMetadata.xml")],
        "AD FS Management lists it under Service, Endpoints") },
    Idp { family: Family::PingFederate, ..idp("PingFederate", &[
        ("/**/idp/prp.wsf", PING), ("/**/idp/SSO.saml2", PING),
        ("/**/idp/*/prp.wsf", VIRTUAL_PING), ("/**/idp/*/SSO.saml2", VIRTUAL_PING)],
        "Or export the metadata from PingFederate's SP connection, and give the path of that file") },
    Idp { family: Family::Keycloak, ..idp("Keycloak", &[("/**/realms/*/protocol/saml", "{1}/realms{2}/protocol/saml/descriptor")],
        "Keycloak links to it under Realm settings, Endpoints") },
    Idp { family: Family::SimpleSamlPhp, ..idp("SimpleSAMLphp", &[
        ("/**/module.php/saml/idp/singleSignOnService", "{1}/module.php/saml/idp/metadata"),
        ("/**/saml2/idp/SSOService.php", "{1}/saml2/idp/metadata.php")],
        "SimpleSAMLphp shows it on its Federation page") },
    idp("Okta", &[
        ("/app/office365/*/sso/wsfed/passive", "/FederationMetadata/2007-06{1}/FederationMetadata.xml"),
        ("/app/*/*/sso/saml", "/app{2}/sso/saml/metadata")],
        "Okta links to it on the application's Sign On tab"),
    idp("Workspace ONE", &[("/SAAS/API/1.0/POST/sso", "/SAAS/API/1.0/GET/metadata/idp.xml")],
        "Workspace ONE Access has it in the web apps' settings, under SAML Metadata"),
    idp("authentik", &[
        ("/**/application/saml/*/sso/binding/post", "{1}/application/saml{2}/metadata/"),
        ("/**/application/saml/*/sso/binding/redirect", "{1}/application/saml{2}/metadata/"),
        ("/**/application/saml/*", "{1}/application/saml{2}/metadata/"), ("/**/application/wsfed", "")],
        "authentik has it on the SAML provider's page"),
    idp("LemonLDAP::NG", &[("/**/saml/singleSignOn", "{1}/saml/metadata")],
        "LemonLDAP::NG's portal serves it at /saml/metadata"),
    idp("Auth0", &[("/wsfed/*", "/wsfed{1}/FederationMetadata/2007-06/FederationMetadata.xml")],
        "Auth0 lists it in the application's advanced settings, under Endpoints"),
    idp("NetIQ", &[("/nidp/saml2/sso", "/nidp/saml2/metadata"), ("/nidp/wsfed/ep", "/nidp/saml2/metadata")],
        "NetIQ's Identity Server serves it at /nidp/saml2/metadata"),
    idp("Duo", &[("/saml2/sp/*/sso", "/saml2/sp{1}/metadata")], "Duo's Admin Panel shows it on the application's page"),
    Idp { is_kept_by_hand: true, ..idp("Shibboleth", &[("/**/profile/SAML2/*/SSO", "")],
        "Shibboleth serves it at its entity ID, from a file that is kept by hand") },
    Idp { serves_metadata: false, ..idp("Google", &[("/o/saml2/idp", "")],
        "Google's Admin console has only a download, on the app's page under Web and mobile apps") },
    Idp { hosts: &["jumpcloud.com"], ..idp("JumpCloud", &[("/saml2/office365", "")],
        "JumpCloud's console has Copy Metadata URL on the application's SSO tab") },
    Idp { hosts: &["pingone.com", "pingone.eu", "pingone.ca", "pingone.asia", "pingone.com.au", "connect.pingidentity.com"],
        ..idp("PingOne", &[], "PingOne's console shows its URL on the application's page") },
];

impl Idp {
    pub fn recognise(sign_in_url: &str) -> Option<&'static Self> {
        Some(locate(sign_in_url)?.0)
    }

    /// Where the sign-in URL's own IdP keeps its metadata.
    pub fn metadata_url(sign_in_url: &str) -> Option<(&'static Self, Url)> {
        let (idp, url) = locate(sign_in_url)?;
        Some((idp, url?))
    }

    /// Whether two sign-in URLs lead to one IdP. A path that names no product may be a typing mistake, so it is no move.
    pub fn is_same(one: &str, other: &str) -> bool {
        let origin = |url: &str| Url::parse(url.trim()).ok().map(|url| url.origin());
        let is_unclear = || [one, other].into_iter().any(|url| Self::recognise(url).is_none());
        one == other || Self::address(one) == Self::address(other) || (origin(one) == origin(other) && is_unclear())
    }

    /// Sign-in URLs that lead to one set of keys give the same.
    pub fn address(sign_in_url: &str) -> String {
        let url = Self::metadata_url(sign_in_url).map_or_else(|| sign_in_url.trim().to_owned(), |(_, url)| url.into());
        url.trim_end_matches('/').to_owned()
    }
}

fn locate(sign_in_url: &str) -> Option<(&'static Idp, Option<Url>)> {
    const MOST_SEGMENTS: usize = 16;
    let mut url = Url::parse(sign_in_url.trim()).ok().filter(|url| matches!(url.scheme(), "https" | "http"))?;
    let is_under =
        |domain: &&str| url.domain().and_then(|host| host.strip_suffix(domain)).is_some_and(|rest| rest.ends_with('.'));
    if let Some(idp) = IDPS.iter().find(|idp| idp.hosts.iter().any(is_under)) {
        return Some((idp, None));
    }
    let path = url.path().trim_end_matches('/');
    if path.matches('/').count() > MOST_SEGMENTS {
        return None;
    }
    let mut routes = IDPS.iter().flat_map(|idp| idp.routes.iter().map(move |route| (idp, route)));
    let (idp, template, parts) =
        routes.find_map(|(idp, (pattern, template))| Some((idp, template, matches(pattern, path)?)))?;
    if template.is_empty() {
        return Some((idp, None));
    }
    let filled =
        parts.iter().zip(["{1}", "{2}"]).fold(template.to_string(), |text, (part, mark)| text.replace(mark, part));
    let (path, query) = filled.split_once('?').map_or((filled.as_str(), None), |(path, query)| (path, Some(query)));
    // Only the origin stays, so that no password and no odd path can lead elsewhere.
    url.set_path(path);
    url.set_query(query);
    url.set_fragment(None);
    url.set_username("").and(url.set_password(None)).ok()?;
    Some((idp, Some(url)))
}

/// What the wildcards matched, each with its leading slash.
fn matches<'a>(pattern: &str, path: &'a str) -> Option<Vec<&'a str>> {
    let first_length = |text: &str| text.get(1..).and_then(|rest| rest.find('/')).map_or(text.len(), |at| at + 1);
    let (wanted, pattern) = pattern.split_at(first_length(pattern));
    let capture = |length: usize| {
        let mut parts = matches(pattern, &path[length..])?;
        parts.insert(0, &path[..length]);
        Some(parts)
    };
    let (segment, rest) = path.split_at(first_length(path));
    match wanted {
        "" => path.is_empty().then(Vec::new),
        "/**" => path.match_indices('/').map(|(at, _)| at).chain([path.len()]).find_map(capture),
        "/*" => capture(segment.len()).filter(|_| !segment.is_empty()),
        _ if wanted.eq_ignore_ascii_case(segment) => matches(pattern, rest),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[rustfmt::skip]
    fn each_idp_is_recognised_and_has_its_metadata_url() {
        let rows = [
            ("AD FS", "user:pw@h:8443/ADFS/ls/?x=1#y", "h:8443/FederationMetadata/2007-06/FederationMetadata.xml"),
            ("PingFederate", "h/idp/SSO.saml2", "h/pf/federation_metadata.ping?PartnerSpId=urn:federation:MicrosoftOnline"),
            ("PingFederate", "h/idp/eyJ2cw==/prp.wsf", "h/pf/eyJ2cw==/federation_metadata.ping?PartnerSpId=urn:federation:MicrosoftOnline"),
            ("Keycloak", "h/auth/realms/Staff/protocol/saml/", "h/auth/realms/Staff/protocol/saml/descriptor"),
            ("SimpleSAMLphp", "h/ssp/module.php/saml/idp/singleSignOnService", "h/ssp/module.php/saml/idp/metadata"),
            ("SimpleSAMLphp", "h//evil.example/saml2/idp/SSOService.php", "h//evil.example/saml2/idp/metadata.php"),
            ("Okta", "h/app/office365/exK1/sso/wsfed/passive", "h/FederationMetadata/2007-06/exK1/FederationMetadata.xml"),
            ("Okta", "h/app/contoso_m365/exK1/sso/saml", "h/app/exK1/sso/saml/metadata"),
            ("Workspace ONE", "h/SAAS/API/1.0/POST/sso", "h/SAAS/API/1.0/GET/metadata/idp.xml"),
            ("authentik", "h/application/saml/m365/sso/binding/post/", "h/application/saml/m365/metadata/"),
            ("authentik", "h/application/saml/m365/", "h/application/saml/m365/metadata/"),
            ("authentik", "h/application/wsfed/", ""),
            ("LemonLDAP::NG", "h/saml/singleSignOn?domain=contoso.com", "h/saml/metadata"),
            ("Auth0", "h/wsfed/aB1?whr=x", "h/wsfed/aB1/FederationMetadata/2007-06/FederationMetadata.xml"),
            ("NetIQ", "h/nidp/wsfed/ep", "h/nidp/saml2/metadata"),
            ("Duo", "h/saml2/sp/DI1/sso", "h/saml2/sp/DI1/metadata"),
            ("Shibboleth", "h/idp/profile/SAML2/POST/SSO", ""),
            ("Google", "accounts.google.com/o/saml2/idp?idpid=/adfs/", ""),
            ("JumpCloud", "sso.jumpcloud.com/saml2/m365", ""),
            ("PingOne", "auth.pingone.eu/1/saml20/idp/sso", ""),
            ("", "h/adfsx/ls", ""),
            ("", "notjumpcloud.com/sso", ""),
        ];
        for (name, sign_in, metadata) in rows {
            let sign_in = format!("https://{sign_in}");
            assert_eq!(Idp::recognise(&sign_in).map_or("", |idp| idp.name), name);
            let found = Idp::metadata_url(&sign_in).map(|(_, url)| url.as_str().replace("https://", ""));
            assert_eq!(found.unwrap_or_default(), metadata);
        }
        assert!(IDPS.iter().all(|idp| rows.iter().any(|row| row.0 == idp.name)), "an IdP has no row here");
    }
}
