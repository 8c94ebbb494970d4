//! Mutated connection strings, password files, certificates and revocation lists.

use forrst_testkit::fuzz::{self, Parser};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, DnType, IsCa, Issuer,
    KeyIdMethod, KeyPair, RevokedCertParams, date_time_ymd,
};
use rustls::{crypto::aws_lc_rs, pki_types::CertificateDer};
use x509_parser::prelude::{ASN1Time, parse_x509_crl};

use super::{
    certificates::{self, Judge},
    parameters::{Key, Why},
    passfile, syntax,
    target::Target,
};

const SECRET: &str = "Zq7Xw9Kj";

#[test]
fn fuzz_connection_strings_and_password_files() {
    let strings = [
        "postgres://me:Zq7Xw9Kj@db.example.com:5432/app?sslmode=verify-full&connect_timeout=10",
        "postgresql://a:1,[::1]:2/d%20b?password=Zq7Xw9Kj&target_session_attrs=read-write&ssl=true",
        "postgres:///app?host=%2Ftmp&host=b&port=1&port=2&require_auth=!md5,!none&keepalives_idle=9",
        "host=a,b hostaddr=127.0.0.1,::1 port = 5432 password=Zq7Xw9Kj user=me dbname='my \\'db'",
        "user=me password='Zq7Xw9Kj' sslmode=require sslnegotiation=direct \
         ssl_min_protocol_version=TLSv1.2 options=-c\\ a=b",
    ];
    let passwords = ["hunter2", "p@ss/w?rd&a=b", "a b='c' d=\\", "%41:1,[é]#"];
    let files = [
        "# note\nh:5432:d:u:secret\n",
        "\u{feff}other:*:*:*:no\r\n*:*:d:\\u:a\\:b\\\\:rest\r\nh:*:*:*:late",
    ];
    // It is for its owner alone, as a password file has to be.
    let file = tempfile::NamedTempFile::new().unwrap();
    let look_up = |bytes: &[u8]| {
        fuzz::overwrite(file.as_file(), bytes);
        passfile::look_up(file.path(), ["h", "5432", "d", "u"]).unwrap()
    };
    fuzz::run([
        Parser::of_text("connection strings", &strings, connection_string),
        Parser::of_text("passwords in connection strings", &passwords, password).cases(200),
        Parser::of_bytes("password files", &files, |bytes| {
            let found = look_up(bytes);
            assert_eq!(found, password_in(bytes));
            found.is_some()
        })
        .cases(500),
    ]);
}

/// Without the settings for which the system or a file would be asked.
fn target(text: &str) -> Result<Target, Why> {
    let mut given = syntax::parse(text)?;
    given.insert(Key::User, "me");
    for key in [Key::SslCertificate, Key::SslCrl, Key::SslCrlFolder] {
        given.insert(key, "");
    }
    Target::new(&given)
}

fn connection_string(text: &str) -> bool {
    match target(text) {
        Ok(target) => {
            assert!((1..=64).contains(&target.hosts.len()) && !target.timeout.is_zero());
            assert!(target.hosts.iter().all(|it| it.port > 0 && !it.name.contains(['\0', ','])));
            true
        }
        Err(why) => {
            assert!((10..1000).contains(&why.len()) && !why.contains(char::is_control), "{why}");
            // A mutation may have put the word where nobody could take it for a password.
            if let [before, after] = Vec::from_iter(text.split(SECRET))[..] {
                let is_password = (before.ends_with(':') && after.starts_with('@'))
                    || ["password=", "password ", "password:"]
                        .iter()
                        .any(|it| before.ends_with(it));
                assert!(!is_password || !why.contains(SECRET), "{why}");
            }
            false
        }
    }
}

/// Written with care, any password arrives. Written as it is, none shows in an error.
fn password(text: &str) -> bool {
    let read = |it: &str| syntax::parse(it).map(|it| it.bytes(Key::Password).map(Vec::from));
    let text = format!("{SECRET}{text}{SECRET}");
    let (encoded, escaped) = (
        utf8_percent_encode(&text, NON_ALPHANUMERIC).to_string(),
        text.replace('\\', "\\\\").replace('\'', "\\'"),
    );
    let forms = |in_url: &str, in_settings: &str| {
        [
            format!("postgres://me:{in_url}@h/db"),
            format!("postgres://h/db?password={in_url}&user=me"),
            format!("host=h password={in_settings} user=me"),
        ]
    };
    let is_short = encoded.len() < 60_000;
    for form in forms(&encoded, &format!("'{escaped}'")).iter().filter(|_| is_short) {
        assert_eq!(read(form), Ok(Some(text.clone().into_bytes())), "{form}");
    }
    let errors = Vec::from_iter(forms(&text, &text).into_iter().filter_map(|it| target(&it).err()));
    assert!(errors.iter().all(|why| !why.contains(SECRET)), "{errors:?}");
    // These are slips: the = is forgotten, or a URL follows settings.
    for slip in [
        format!("host=h password {text} user=me"),
        format!("host=h postgres://me:{text}@h/db?sslmode=require"),
    ] {
        assert!(target(&slip).is_err_and(|why| !why.contains(SECRET)), "{slip}");
    }
    errors.len() < 3
}

/// The rule of libpq's manual, with each line split as a whole.
fn password_in(file: &[u8]) -> Option<Vec<u8>> {
    let file = file.strip_prefix(b"\xef\xbb\xbf").unwrap_or(file);
    file.split(|it| *it == b'\n').find_map(|line| {
        let mut bytes = line.strip_suffix(b"\r").unwrap_or(line).iter().copied();
        // Each with whether it has an escape, since `\*` is no wildcard.
        let mut fields = vec![(Vec::new(), false)];
        while let Some(byte) = bytes.next() {
            let (field, has_escape) = fields.last_mut()?;
            match byte {
                b':' => fields.push((Vec::new(), false)),
                b'\\' => {
                    field.push(bytes.next().unwrap_or(byte));
                    *has_escape = true;
                }
                _ => field.push(byte),
            }
        }
        let mut pairs = fields.iter().zip(["h", "5432", "d", "u"]);
        let fits = pairs.all(|(it, wanted)| it.0 == wanted.as_bytes() || (it.0 == b"*" && !it.1));
        Some(fields.get(4).filter(|_| fits)?.0.clone())
    })
}

/// Ed25519 signs without chance, so the examples are the same in each run.
fn key(seed: u8) -> KeyPair {
    let start = hex::decode("302e020100300506032b657004220420").unwrap();
    KeyPair::try_from([start, vec![seed; 32]].concat()).unwrap()
}

#[test]
fn fuzz_certificates() {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    authority.distinguished_name.push(DnType::CommonName, "root");
    let root = authority.self_signed(&key(1)).unwrap();
    let issuer = Issuer::new(authority, key(1));
    let leaves = [&["*.example.com", "10.0.0.1", "::1"][..], &[]].map(|names| {
        let names = Vec::from_iter(names.iter().map(|it| it.to_string()));
        let mut leaf = CertificateParams::new(names).unwrap();
        leaf.distinguished_name.push(DnType::CommonName, "db.example.com");
        leaf.serial_number = Some(7.into());
        leaf.signed_by(&key(2), &issuer).unwrap().der().clone()
    });
    let revoked = RevokedCertParams {
        serial_number: 7.into(),
        revocation_time: date_time_ymd(2020, 1, 1),
        reason_code: None,
        invalidity_date: None,
    };
    let list = CertificateRevocationListParams {
        this_update: date_time_ymd(2020, 1, 1),
        next_update: date_time_ymd(2040, 1, 1),
        crl_number: 1.into(),
        issuing_distribution_point: None,
        revoked_certs: vec![revoked],
        key_identifier_method: KeyIdMethod::Sha256,
    };
    let list = list.signed_by(&issuer).unwrap();
    let judge = Judge {
        at: ASN1Time::from_timestamp(1_800_000_000).unwrap(),
        algorithms: aws_lc_rs::default_provider().signature_verification_algorithms.all,
    };
    let (root, signed) =
        (certificates::parse(root.der()).unwrap(), certificates::parse_all(&leaves));

    let certificate = |bytes: &[u8]| {
        let der = CertificateDer::from(bytes);
        let Ok(leaf) = certificates::parse(&der) else { return false };
        let (mut roots, mut between) = (vec![root.clone()], vec![leaf.clone()]);
        judge.sort_roots(&leaf, &mut roots, &mut between).unwrap();
        let text = leaf.tbs_certificate.as_ref();
        match judge.chain(&leaf, &between, &roots) {
            Some(chain) => {
                assert!(signed.iter().any(|it| it.tbs_certificate.as_ref() == text));
                assert_eq!(certificates::check_uses(&chain), Ok(()));
            }
            None => assert!(!leaves.contains(&der)),
        }
        let has_domain = text.windows(11).any(|it| it.eq_ignore_ascii_case(b"example.com"));
        let flaws = [
            certificates::check_name(&leaf, "db.example.com", true).map(|()| assert!(has_domain)),
            certificates::check_name(&leaf, "10.0.0.1", false),
            certificates::check_time(&leaf, judge.at),
            certificates::check_uses(&[&leaf, &leaf]),
        ];
        for flaw in flaws.into_iter().filter_map(Result::err) {
            assert!(!flaw.is_empty() && !flaw.contains(char::is_control), "{flaw}");
        }
        true
    };
    // No change to the list makes the certificate good again.
    let revocation = |bytes: &[u8]| {
        assert!(judge.check_revocation(&[&signed[0], &root], &[bytes.into()]).is_err());
        parse_x509_crl(bytes).is_ok()
    };
    fuzz::run([
        Parser::of_bytes("certificates", &leaves, certificate).cases(1000),
        Parser::of_bytes("revocation lists", &[list.der()], revocation).cases(1000),
    ]);
}
