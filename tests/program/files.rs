//! Exports and metadata as people save them, and files past the limits.

use std::io::Write;

use crate::support::*;

const CHECK: &str = "check --entra contoso.com.json --metadata metadata.xml --format json";

fn windows_1252(text: &str) -> Vec<u8> {
    encoding_rs::WINDOWS_1252.encode(text).0.into_owned()
}

/// A pending domain, saved to both files, and its report.
fn saved() -> (Lab, String, impl Fn(&Lab) -> Value) {
    let lab = Lab::pending();
    lab.set("displayName", "Zürich");
    lab.set(
        "signingCertificateUpdateStatus",
        json!({ "certificateUpdateResult": "Forbidden", "lastRunDateTime": "2021-08-25T07:44:46.2616778Z" }),
    );
    let metadata = lab.world().idps[0].metadata().replace("/trust\"", "/zürich\"");
    lab.write("contoso.com.json", lab.federation().to_string());
    lab.write("metadata.xml", &metadata);
    let at = days(0).format("%FT%TZ").to_string();
    (lab, metadata, move |lab: &Lab| lab.run(&format!("{CHECK} --at {at}")).expect(1, &[]).json()["domains"][0].clone())
}

fn rename_keys(value: &Value, rename: &dyn Fn(&str) -> String) -> Value {
    value.as_object().map_or(value.clone(), |object| {
        object.iter().map(|(key, value)| (rename(key), rename_keys(value, rename))).collect()
    })
}

#[test]
fn every_export_gives_the_clean_files_report() {
    let (lab, _, report) = saved();
    let (clean, graph) = (report(&lab), lab.federation());
    assert_eq!(
        [&clean["domain"], &clean["phase"], &clean["update"]["last_run"]],
        [DOMAIN, "pending", "2021-08-25T07:44:46Z"]
    );

    let mut pascal = rename_keys(&graph, &|key| key[..1].to_uppercase() + &key[1..]);
    pascal["AdditionalProperties"] = json!({});
    let windows = serde_json::to_string_pretty(&pascal)
        .unwrap()
        .replace("2021-08-25T07:44:46.2616778Z", r"\/Date(1629877486261)\/")
        .replace('\n', "\r\n");
    let cmdlet = [
        ("ActiveSignInUri", "ActiveLogOnUri"),
        ("PassiveSignInUri", "PassiveLogOnUri"),
        ("SignOutUri", "LogOffUri"),
        ("DisplayName", "FederationBrandName"),
        ("wsFed", "WsFed"),
    ];
    let cmdlet = cmdlet.iter().fold(windows.clone(), |text, (graph, cmdlet)| text.replace(graph, cmdlet));
    for export in [
        json!({ "@odata.context": "x", "value": [graph] }).to_string().into_bytes(),
        json!({ "value": graph }).to_string().into_bytes(),
        json!([graph]).to_string().into_bytes(),
        pascal.to_string().replace("07:44:46.2616778Z", "09:44:46+02:00").into_bytes(),
        format!("\u{feff}{windows}").into_bytes(),
        utf16(&windows),
        windows_1252(&windows),
        utf16(&cmdlet),
    ] {
        lab.write("contoso.com.json", export);
        assert_eq!(report(&lab), clean);
    }

    let signer = lab.world().idps[0].certificates[0].clone();
    for text in [signer.pem().replace('\n', "\r\n"), signer.base64().replace('M', " M")] {
        lab.set("signingCertificate", text);
        lab.write("contoso.com.json", lab.federation().to_string());
        assert_eq!(
            [&report(&lab)["findings"], &report(&lab)["certificates"]],
            [&clean["findings"], &clean["certificates"]]
        );
    }
    assert_eq!(lab.world().requests.as_ref().unwrap().len(), 0, "only what is named is fetched");
}

#[test]
fn the_msol_export_raises_nothing_about_what_it_omits() {
    let lab = Lab::new();
    let msol = json!({
        "ExtensionData": {}, "PassiveLogOnUri": "https://sts.contoso.com/adfs/ls/", "IssuerUri": "urn:contoso", "SupportsMfa": null,
        "SigningCertificate": lab.federation()["signingCertificate"], "NextSigningCertificate": "",
        "PreferredAuthenticationProtocol": 0, "SigningCertificateUpdateStatus": { "CertificateUpdateResult": null, "LastRunDateTime": null },
    });
    lab.write("msol.txt", utf16(&msol.to_string()));
    let domain = lab.run("check --entra msol.txt --domain Contoso.com --format json").expect(0, &[]).json()["domains"]
        [0]
    .clone();
    assert_eq!(
        [&domain["domain"], &domain["rollover"], &domain["findings"][0]["code"]],
        [DOMAIN, "auto", "metadata_unavailable"]
    );
    assert_eq!(domain["findings"].as_array().unwrap().len(), 1);
    lab.run("check --entra msol.txt --rollover manual").expect(0, &["msol ok steady manual"]);
}

#[test]
fn all_saved_metadata_gives_the_clean_files_report() {
    let (lab, metadata, report) = saved();
    let inspect = || lab.run("inspect metadata.xml --format json").expect(0, &["zürich"]).json();
    let clean = (report(&lab), inspect());
    let prefixed = ["KeyInfo", "X509Data", "X509Certificate", "Signature"]
        .iter()
        .fold(metadata.clone(), |text, name| {
            text.replace(&format!("<{name}"), &format!("<q:{name}"))
                .replace(&format!("</{name}"), &format!("</q:{name}"))
        })
        .replace("xmlns=\"http://www.w3.org/2000/09", "xmlns:q=\"http://www.w3.org/2000/09")
        .replace("xmlns:fed", "xmlns:w")
        .replace("fed:", "w:");
    for document in [
        utf16(&metadata),
        utf16(&metadata.replace("utf-8", "utf-16"))[2..].to_vec(),
        windows_1252(&metadata.replace("utf-8", "ISO-8859-1")),
        windows_1252(&metadata),
        format!("\u{feff}\r\n\r\n  {metadata}\r\n").into_bytes(),
        metadata.replace("<X509Certificate>MI", "<X509Certificate>&#13;\nM&#xD;<!-- -->\n&#73;").into_bytes(),
        metadata
            .replace("<X509Certificate>", "<X509Certificate><![CDATA[\n")
            .replace("</X509Certificate>", "]]></X509Certificate>")
            .into_bytes(),
        prefixed.into_bytes(),
    ] {
        lab.write("metadata.xml", document);
        assert_eq!((report(&lab), inspect()), clean);
    }
}

#[test]
fn a_wrong_file_exits_3_and_names_the_file_and_the_cause() {
    let (lab, metadata, _) = saved();
    lab.run("check --entra metadata.xml --metadata contoso.com.json").expect(3, &["metadata.xml", "swapped"]);
    lab.run("check --entra missing.json").expect(3, &["missing.json", "No such file"]);
    for (contents, cause) in [
        ("", "it is empty"),
        (&metadata[..5000], "cut off"),
        ("<html><body>Sign in</body></html>", "HTML page"),
        ("<EntityDescriptor/>", "not SAML"),
        ("<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>", "DTD"),
        ("{}", "swapped"),
    ] {
        lab.write("metadata.xml", contents);
        lab.run(CHECK).expect(3, &["metadata.xml", cause]);
        lab.run("inspect metadata.xml").expect(1, &["metadata.xml", cause]);
    }
    for (contents, cause) in [
        (" \r\n", "it is empty"),
        (
            r#"{"error":{"code":"Authorization_RequestDenied","message":""}}"#,
            "error reply from Graph (Authorization_RequestDenied)",
        ),
        (r#"{"id":"1","displayName":"a user"}"#, "no signingCertificate"),
        (r#"{"value":[]}"#, "empty list"),
        ("[1]", "not federation settings"),
        (r#"{"signingCertificate":"MII"#, "cut off"),
        ("SigningCertificate : MII", "ConvertTo-Json"),
    ] {
        lab.write("contoso.com.json", contents);
        lab.run("check --entra contoso.com.json").expect(3, &["contoso.com.json", cause]);
    }
}

fn aggregate(entities: &str) -> String {
    format!(r#"<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata">{entities}</EntitiesDescriptor>"#)
}

fn entity(idp: &Idp) -> String {
    idp.metadata().split_once("?>").unwrap().1.to_owned()
}

#[test]
fn among_several_idps_the_domains_own_is_chosen_or_none() {
    let lab = Lab::new();
    let (own, other) = (lab.world().idps[0].clone(), Idp::new(Product::Other, adfs_certificate(-5, 500)));
    lab.write("metadata.xml", aggregate(&[entity(&other), entity(&own), entity(&own)].concat()));
    let check = |options: &str| {
        lab.write("contoso.com.json", lab.federation().to_string());
        lab.run(&format!("{CHECK} {options}"))
    };
    check("").expect(0, &[]);
    lab.set("passiveSignInUri", "https://sts.example/elsewhere");
    check("").expect(1, &["ambiguous"]);
    lab.set("issuerUri", "https://idp.example/trust");
    check("").expect(2, &["certificate_mismatch"]);
    check(&format!("--entity-id {}/trust", own.origin)).expect(0, &[]);

    lab.write("metadata.xml", own.metadata().replace("<X509Certificate>MI", "<X509Certificate>"));
    check("").expect(1, &["metadata_unavailable", "damaged"]);
}

#[test]
#[cfg(target_os = "linux")]
fn input_past_the_limits_is_refused_under_a_memory_cap() {
    let lab = Lab::new();
    let capped = |arguments: &str| Ran::of(&mut lab.limited("-d 98304", arguments));
    let certificate = format!(
        r#"<KeyDescriptor><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data>{}</X509Data></KeyInfo></KeyDescriptor>"#,
        "<X509Certificate>x</X509Certificate>".repeat(300)
    );
    for (document, limit) in [
        (aggregate(&"<a>".repeat(1_000_000)), "64 levels of nesting"),
        (aggregate(&"<EntityDescriptor><IDPSSODescriptor/></EntityDescriptor>".repeat(100_001)), "100000 IdPs"),
        (
            aggregate(&format!(
                "<EntityDescriptor><IDPSSODescriptor>{certificate}</IDPSSODescriptor></EntityDescriptor>"
            )),
            "16 certificates",
        ),
    ] {
        lab.write("metadata.xml", document);
        capped("inspect metadata.xml").expect(1, &[limit]);
    }
    std::fs::File::create(lab.path("huge")).unwrap().set_len(1 << 32).unwrap();
    capped("inspect huge").expect(1, &["limit of 256 MiB"]);
    capped("check --entra huge").expect(3, &["limit of 16 MiB"]);
    capped("check --entra /dev/zero").expect(3, &["limit of 16 MiB"]);
    for (json, limit) in
        [("[".repeat(100_000), "recursion limit"), (format!("[{}0]", "0,".repeat(7_000_000)), "JSON values")]
    {
        lab.write("export.json", json);
        capped("check --entra export.json").expect(3, &[limit]);
    }

    let mut bomb = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    (0..128).for_each(|_| bomb.write_all(&vec![b' '; 1 << 20]).unwrap());
    let bomb = Fault::Gzip(bomb.finish().unwrap().leak());
    for (point, code, limit) in [
        (Point::Idp, 1, "10 MiB"),
        (Point::Batch, 3, "4 MiB"),
        (Point::FirstPage, 3, "4 MiB"),
        (Point::Token, 3, "1 MiB"),
    ] {
        lab.world().inject(point, bomb, Some(1));
        capped("check").expect(code, &["larger than rollwatch's fixed limit", limit]);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn an_aggregate_of_100_mb_is_read_under_a_memory_cap() {
    let lab = Lab::new();
    let own = lab.world().idps[0].clone();
    let filler = entity(&Idp::new(Product::Other, adfs_certificate(-5, 500)))
        .replace("<IDPSSO", &format!("<Extensions>{}</Extensions><IDPSSO", "logo".repeat(4800)));
    let others: String = (0..5100).map(|index| filler.replace("idp.example", &format!("idp{index}.example"))).collect();
    assert!(others.len() > 100_000_000);
    lab.write("metadata.xml", aggregate(&(others + &entity(&own))));
    lab.configure("", "[[tenant.domain]]\nname = 'contoso.com'\nmetadata_url = 'metadata.xml'");
    assert_eq!(
        Ran::of(&mut lab.limited("-d 196608", "check --format json")).expect(0, &[]).json()["domains"][0]["metadata"]["up"],
        true
    );
}

fn corpus(name: &str) -> String {
    let folder = std::env::var("ROLLWATCH_CORPUS").expect("ROLLWATCH_CORPUS names the folder of real metadata");
    format!("{folder}/{name}")
}

#[test]
#[ignore = "needs the corpus of real metadata in $ROLLWATCH_CORPUS"]
fn inspect_agrees_with_the_corpus() {
    let lab = Lab::new();
    let expected: serde_json::Map<String, Value> =
        serde_json::from_slice(&std::fs::read(corpus("expected.json")).unwrap()).unwrap();
    assert_eq!(expected.len(), 32);
    for (name, expected) in expected {
        let mut found = Ran::of(lab.command("inspect --format json").arg(corpus(&format!("metadata/{name}"))))
            .expect(0, &[])
            .json();
        for certificate in found["entities"]
            .as_array_mut()
            .unwrap()
            .iter_mut()
            .flat_map(|entity| entity["certificates"].as_array_mut().unwrap())
        {
            certificate.as_object_mut().unwrap().retain(|key, _| key != "sha256" && key != "subject");
        }
        assert_eq!(found, expected, "{name}");
    }
    for (name, note) in [("okta-rsa1024.xml", true), ("aggregate-openam-md5.xml", true), ("okta.xml", false)] {
        assert_eq!(
            Ran::of(lab.command("inspect").arg(corpus(&format!("metadata/{name}"))))
                .stdout
                .contains("a 1024-bit RSA key"),
            note
        );
    }
}

#[test]
#[ignore = "needs the corpus of real metadata in $ROLLWATCH_CORPUS"]
fn a_real_adfs_rollover_that_entra_missed_is_quiet_then_warns_then_pages() {
    let (lab, path) = (Lab::new(), corpus("metadata/adfs-two-signing-certs.xml"));
    let metadata = std::fs::read_to_string(&path).unwrap();
    // The first certificate in the file signed it, and is the older one.
    lab.set("signingCertificate", metadata.split("X509Certificate>").nth(1).unwrap().split('<').next().unwrap());
    lab.write("entra.json", lab.federation().to_string());
    for (at, code) in [("2018-06-18", 0), ("2018-06-19T12:00:00Z", 1), ("2018-06-21", 2)] {
        let report =
            Ran::of(lab.command(&format!("check --entra entra.json --format json --at {at} --metadata")).arg(&path))
                .expect(code, &[])
                .json();
        assert_eq!(
            [&report["domains"][0]["phase"], &report["domains"][0]["deadline"]],
            ["pending", "2018-06-22T12:34:51Z"]
        );
    }
}
