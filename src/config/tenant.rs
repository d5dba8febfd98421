//! `[[tenant]]`: its settings over `[defaults]`, and its domains.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, bail};
use toml::Spanned;
use url::Url;

use super::cloud::Endpoints;
use super::credential::{Auth, Credential};
use super::file::{self, Cloud};
use super::source::Source;
use super::values::{Location, Node, TenantId, variable};
use crate::model::Kind;
use crate::rules::{DomainRules, Policy, Reach, Severity, Subject};
use crate::text;

/// Labels that rollwatch or Prometheus put on an alert themselves.
const RESERVED_LABELS: [&str; 7] = ["tenant", "domain", "code", "severity", "alertname", "job", "instance"];

const MOST_NODES: usize = 64;

#[derive(Debug, Clone, PartialEq)]
pub struct Tenant {
    pub name: String,
    /// In lower case. Stored state is keyed by it, so that a tenant can be renamed.
    pub id: String,
    pub login_url: Url,
    pub graph_url: Url,
    pub labels: BTreeMap<String, String>,
    pub credential: Credential,
    pub shares_its_app: bool,
    pub partners: Partners,
    pub domains: BTreeMap<String, DomainSettings>,
    /// For each domain that is not listed.
    pub defaults: DomainSettings,
    /// Where it is configured.
    pub file: Option<PathBuf>,
    /// What leads a suggested command here: `--tenant` and `--config`, where they are needed.
    pub arguments: String,
    /// The same for `inspect`: `--ca-file`.
    pub ca_file_argument: String,
}

/// How loud a finding about a B2B partner may be.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Deserialize, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Partners {
    #[default]
    Warn,
    Page,
    Off,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct DomainSettings {
    pub rules: DomainRules,
    pub metadata: MetadataSetting,
    pub entity_id: Option<String>,
    pub ignore: bool,
    pub probe: Probing,
    pub nodes: Vec<Node>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Probing {
    #[default]
    Off,
    /// It is no partner's, since a partner's IdP is somebody else's.
    AsTheTenantSays,
    AsTheDomainSays,
}

#[derive(Debug, Clone, Default)]
pub enum MetadataSetting {
    #[default]
    FromSignInUrl,
    Disabled,
    At {
        location: Location,
        named_by: String,
    },
}

/// An edit elsewhere moves its line, and changes nothing.
impl PartialEq for MetadataSetting {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::At { location, .. }, Self::At { location: other, .. }) => location == other,
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}

impl Tenant {
    /// One that only the store knows. Its records are judged by the defaults, and nothing is asked of it.
    pub fn as_stored(id: String, name: String, arguments: String) -> Self {
        let (login_url, graph_url) = Cloud::Global.urls();
        let (labels, shares_its_app, partners, domains, defaults, file, ca_file_argument) = Default::default();
        let credential = Credential::ManagedIdentity { client_id: None };
        Self {
            name,
            id,
            login_url,
            graph_url,
            labels,
            credential,
            shares_its_app,
            file,
            partners,
            domains,
            defaults,
            arguments,
            ca_file_argument,
        }
    }

    pub fn settings(&self, name: &str, kind: Kind) -> Cow<'_, DomainSettings> {
        let mut settings = Cow::Borrowed(self.domains.get(name).unwrap_or(&self.defaults));
        if kind == Kind::Partner {
            let settings = settings.to_mut();
            settings.rules.kind = kind;
            settings.rules.ceiling = (self.partners == Partners::Warn).then_some(Severity::Warning);
            if settings.probe == Probing::AsTheTenantSays {
                settings.probe = Probing::Off;
            }
            settings.ignore |= self.partners == Partners::Off;
        }
        settings
    }

    pub fn file_name(&self) -> String {
        self.file.as_ref().map_or("the environment".to_owned(), |path| text::one_line(&path.to_string_lossy()))
    }

    pub fn reads_the_audit_log(&self) -> bool {
        self.defaults.rules.reads_the_audit_log
    }

    pub fn ignore_nothing(&mut self) {
        self.domains.values_mut().for_each(|settings| settings.ignore = false);
        if self.partners == Partners::Off {
            self.partners = Partners::Warn;
        }
    }

    pub fn ignores(&self, name: &str, kind: Kind) -> bool {
        self.settings(name, kind).ignore
    }

    pub fn graph_resource(&self) -> String {
        self.graph_url.as_str().trim_end_matches('/').to_owned()
    }

    /// Exchange Online, in the same cloud.
    pub fn mail_resource(&self) -> String {
        let host = match self.graph_url.host_str() {
            Some("graph.microsoft.us") => "outlook.office365.us",
            Some("dod-graph.microsoft.us") => "outlook-dod.office365.us",
            Some("microsoftgraph.chinacloudapi.cn") => "partner.outlook.cn",
            _ => "outlook.office365.com",
        };
        format!("https://{host}")
    }

    pub fn subject<'a>(&'a self, domain: &'a str) -> Subject<'a> {
        Subject { domain, reach: Reach::Graph(&self.arguments), ca_file: &self.ca_file_argument }
    }
}

pub fn named<'a>(tenants: &'a [Arc<Tenant>], name: &file::Text, source: &Source) -> Result<&'a Arc<Tenant>> {
    let found = tenants.iter().find(|tenant| tenant.name == *name.get_ref());
    found.ok_or_else(|| source.error(name, format!("no [[tenant]] is named \"{}\"", text::printable(name.get_ref()))))
}

/// A configuration that leaves everything to the variables, in the Azure SDKs' order.
pub fn from_environment() -> String {
    let by_variable = [
        ("AZURE_CLIENT_SECRET", "secret"),
        ("AZURE_CLIENT_CERTIFICATE_PATH", "certificate"),
        ("AZURE_FEDERATED_TOKEN_FILE", "workload_identity"),
    ];
    let method =
        by_variable.iter().find(|(name, _)| variable(name).is_some()).map_or("managed_identity", |(_, method)| method);
    if method == "managed_identity" {
        tracing::warn!("no AZURE_CLIENT_SECRET or other credential is set, so this host's managed identity is tried");
    }
    let graph_url = variable("ROLLWATCH_GRAPH_URL").map(|url| format!("graph_url = {}", toml::Value::String(url)));
    format!("[[tenant]]\nname = \"default\"\n{}\nauth.method = \"{method}\"", graph_url.unwrap_or_default())
}

/// `[defaults]`, and `[policy]`.
pub struct Defaults<'a> {
    source: &'a Source<'a>,
    policy: Policy,
    endpoints: Endpoints,
    labels: BTreeMap<String, String>,
    partners: Partners,
    probe: bool,
    audit_log: bool,
    auth: Auth,
    domains: Vec<file::Domain>,
}

impl<'a> Defaults<'a> {
    pub fn new(written: Option<Spanned<file::Tenant>>, policy: file::Policy, source: &'a Source<'a>) -> Result<Self> {
        let (endpoints, labels, partners, probe, audit_log, auth, domains) = Default::default();
        let policy = policy.over(Policy::default());
        let built_in = Self { source, policy, endpoints, labels, partners, probe, audit_log, auth, domains };
        let Some(written) = written.map(Spanned::into_inner) else { return Ok(built_in) };
        if let Some(own) = written.name.as_ref().map(Spanned::span).or(written.id.as_ref().map(Spanned::span)) {
            return Err(source.error_at(own, "each tenant needs its own, so this key can have no default"));
        }
        built_in.overridden_by(written, source)
    }

    /// But for the domains, which are the table's own.
    fn overridden_by<'b>(&self, written: file::Tenant, source: &'b Source<'b>) -> Result<Defaults<'b>> {
        let [login, graph] = [written.login_url, written.graph_url].map(|url| url.map(|url| url.0));
        let mut labels = self.labels.clone();
        for (name, value) in written.labels {
            labels.insert(label_name(name, &value, source)?, text::printable(value.get_ref()));
        }
        Ok(Defaults {
            source,
            policy: self.policy,
            endpoints: Endpoints { cloud: written.cloud, login, graph }.over(&self.endpoints),
            labels,
            partners: written.partners.unwrap_or(self.partners),
            probe: written.probe.unwrap_or(self.probe),
            audit_log: written.audit_log.unwrap_or(self.audit_log),
            auth: Auth::over(&self.auth, written.auth, source)?,
            domains: written.domain,
        })
    }

    fn domains(&self, usual: &DomainSettings) -> Result<BTreeMap<String, DomainSettings>> {
        let mut domains = BTreeMap::new();
        for domain in &self.domains {
            let name = &domain.name.get_ref().0;
            if domains.insert(name.clone(), resolve_domain(domain, usual, self.source)?).is_some() {
                return Err(self.source.error(&domain.name, format!("{name} is listed twice in this tenant")));
            }
        }
        Ok(domains)
    }
}

fn label_name(name: String, value: &file::Text, source: &Source) -> Result<String> {
    let well_formed = name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.chars().all(|character| character.is_ascii_alphanumeric() || character == '_');
    if !well_formed || RESERVED_LABELS.contains(&name.as_str()) {
        let (name, reserved) = (text::printable(&name), RESERVED_LABELS.join(", "));
        let message = format!("\"{name}\" cannot be a label: use letters, digits and _, and none of {reserved}");
        return Err(source.error(value, message));
    }
    Ok(name)
}

/// Each comes with its own file.
pub fn resolve_all(written: Vec<(Spanned<file::Tenant>, &Source)>, defaults: &Defaults) -> Result<Vec<Tenant>> {
    let is_one_of_several = written.len() > 1;
    let (mut names, mut ids, mut apps) = (HashMap::new(), HashMap::new(), HashMap::<_, usize>::new());
    let app_of = |tenant: &Tenant| tenant.credential.client_id().map(str::to_ascii_lowercase);
    let resolved = written.into_iter().map(|(written, source)| {
        let place = written.get_ref().name.as_ref().map_or(source.place_of(&written), |name| source.place_of(name));
        let mut tenant = resolve(written, defaults, source)?;
        if is_one_of_several {
            tenant.arguments = format!(" --tenant {}", text::quoted_argument(&tenant.name, "TENANT"));
        }
        if let Some(first) = names.insert(tenant.name.clone(), place.clone()) {
            bail!("{place}: two tenants are named \"{}\"; the other is at {first}", tenant.name);
        }
        if let Some(first) = ids.insert(tenant.id.clone(), place.clone()) {
            bail!("{place}: an earlier tenant has the same id, {}, at {first}; list each tenant once", tenant.id);
        }
        *apps.entry(app_of(&tenant)).or_default() += 1;
        Ok(tenant)
    });
    let mut tenants = resolved.collect::<Result<Vec<_>>>()?;
    tenants.iter_mut().for_each(|tenant| tenant.shares_its_app = apps[&app_of(tenant)] > 1);
    Ok(tenants)
}

fn resolve(written: Spanned<file::Tenant>, defaults: &Defaults, source: &Source) -> Result<Tenant> {
    let table = written.span();
    let fail = |message: &str| source.error_at(table.clone(), message);
    let mut written = written.into_inner();
    let name = written.name.take().ok_or_else(|| fail("missing key `name`"))?.into_inner().0;
    let id = match (written.id.take(), variable("AZURE_TENANT_ID")) {
        (Some(id), _) => id.into_inner(),
        (None, Some(id)) => TenantId::try_from(id).map_err(|why| fail(&format!("AZURE_TENANT_ID: {why}")))?,
        (None, None) => return Err(fail("missing key `id`: the tenant's directory ID (or set AZURE_TENANT_ID)")),
    };
    let own = defaults.overridden_by(written, source)?;
    let usual = DomainSettings {
        rules: DomainRules { policy: own.policy, reads_the_audit_log: own.audit_log, ..DomainRules::default() },
        probe: if own.probe { Probing::AsTheTenantSays } else { Probing::Off },
        ..DomainSettings::default()
    };
    let mut domains = defaults.domains(&usual)?;
    domains.extend(own.domains(&usual)?);
    let (login_url, graph_url) = own.endpoints.urls().map_err(|why| fail(&why))?;
    let credential = own.auth.into_a_credential()?;
    Ok(Tenant {
        name,
        id: id.0,
        login_url,
        graph_url,
        labels: own.labels,
        credential: credential
            .ok_or_else(|| fail("missing key `auth`, with a `method`: add [tenant.auth] or [defaults.auth]"))?,
        shares_its_app: false,
        partners: own.partners,
        domains,
        defaults: usual,
        file: source.path().map(Path::to_owned),
        arguments: String::new(),
        ca_file_argument: String::new(),
    })
}

fn resolve_domain(written: &file::Domain, usual: &DomainSettings, source: &Source) -> Result<DomainSettings> {
    let metadata = match &written.metadata_url {
        None => MetadataSetting::FromSignInUrl,
        Some(text) if text::trim(text.get_ref()).eq_ignore_ascii_case("none") => MetadataSetting::Disabled,
        Some(text) => {
            let file = source.file(text);
            let location = match text.get_ref().parse().map_err(|why| source.error(text, why))? {
                // Whole, so that a command run from another directory knows it for the daemon's source.
                Location::File(path) if path.is_relative() => Location::File(file.whole_path().into()),
                other => other,
            };
            MetadataSetting::At { location, named_by: file.named_by }
        }
    };
    let probe = written.probe.map_or(usual.probe, |is_on| if is_on { Probing::AsTheDomainSays } else { Probing::Off });
    let nodes = written.nodes.as_ref().map(|nodes| resolve_nodes(nodes, &metadata, probe, source)).transpose()?;
    let policy = written.over(usual.rules.policy);
    let rules = DomainRules {
        policy,
        rollover: written.rollover,
        known_thumbprints: written.known_thumbprints.clone(),
        ..usual.rules.clone()
    };
    Ok(DomainSettings {
        rules,
        metadata,
        entity_id: written.entity_id.clone(),
        ignore: written.ignore,
        probe,
        nodes: nodes.unwrap_or_default(),
    })
}

fn resolve_nodes(
    written: &Spanned<Vec<Node>>,
    metadata: &MetadataSetting,
    probe: Probing,
    source: &Source,
) -> Result<Vec<Node>> {
    let nodes = written.get_ref();
    let has_no_url =
        matches!(metadata, MetadataSetting::Disabled | MetadataSetting::At { location: Location::File(_), .. });
    let mut seen = HashSet::new();
    let problem = match nodes.iter().find(|node| !seen.insert(*node)) {
        Some(twice) => format!("{} is listed twice", twice.address),
        None if nodes.len() > MOST_NODES => {
            format!("there are more than rollwatch's fixed limit of {MOST_NODES} nodes")
        }
        None if has_no_url && probe == Probing::Off && !nodes.is_empty() => {
            "there is nothing to ask these nodes for: give metadata_url a URL, or set probe = true".to_owned()
        }
        None => return Ok(nodes.clone()),
    };
    Err(source.error_at(written.span(), problem))
}
