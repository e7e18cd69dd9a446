import { isObject } from '../utils/safe-read.js';
import { isMessageAbout, isSettingOrId, looksLikeToken } from './value-kinds.js';

/** Long enough to be recognised at the end of a name in any spelling, even `dbpassword`. */
const SECRET_ENDING =
  /(?:password|passwd|passwort|passphrase|passcode|secret|token|authorization|cookie|credential|(?:api|secret|private|priv|access|signing|signature|encryption|decryption|crypto|cipher|master|license|licence|auth|session|subscription|hmac|aes|jwt|ssh|tls|ssl|app|application|account|admin|client|consumer|shared|service|servicerole|server|deploy|webhook|recovery|integration|ingest|ingestion|write|functions|totp|otp|mfa|activation|reset|security)key|secretorkey|secretkeybase|key(?:data|material)|otlp(?:traces|metrics|logs)?headers|honeycombteam|sessionid|sessid|cardnumber|creditcard|(?:security|recovery|backup|verification|authorization|auth|mfa|otp|totp|pin|2fa|twofactor|onetime|reset|access|device|sms|login|activation)code|codeverifier|clientassertion|samlresponse|samlassertion|socialsecuritynumber|mnemonic|(?:seed|recovery|secret)phrase|(?:security|secret)answer|sharedaccesssignature)s?$/;

/** Too short for that: `spin` and `compass` are ordinary. They count as the last word only. */
const SECRET_LAST_WORD =
  /(?:^| )(?:pwd|pw|psw|pswd|pword|pin|otp|totp|jwt|cvv|cvc|ssn|bearer|csrf|xsrf|psk|creds|(?:cc|card) (?:num|no|number)|(?:github|gitlab|gh|azure|devops) pat|(?:totp|otp|mfa|wallet) seed|(?:password|hash) pepper)$|^(?:(?:connect|session|sails|express|koa|host|secure) )?sid$|^pepper$|^x (?:[a-z]+ ){0,3}(?:signature|hmac sha)$|^(?:stripe|webhook|svix|paddle) signature$/;
const PASS =
  /^(?:.*\b(?:db|database|pg|postgres|mysql|mariadb|mongo|mongodb|sql|redis|rabbit|rabbitmq|amqp|mq|mqtt|kafka|elastic|es|smtp|imap|mail|email|gmail|user|admin|root|s?ftp|ssh|ldap|bind|proxy|auth|basic|login|app|api|key|store|keystore|cert|default|new|old|current|confirm|temp|hashed|plain) ?|require|master)?pass$/;
/** `STRIPE_KEY` is a credential, while `cache_key` and `S3_KEY` are not. */
const PROVIDER_KEY =
  /(?:^| )(?:stripe|open ?ai|anthropic|claude|gemini|groq|mistral|cohere|send ?grid|mailgun|mailchimp|postmark|resend|brevo|twilio|aws|azure|gcp|google|maps|firebase|fcm|supabase|algolia|datadog|dd|new ?relic|sentry|slack|github|gitlab|paypal|braintree|razorpay|adyen|plaid|shopify|cloudinary|cloudflare|pusher|mapbox|pinecone|segment|recaptcha|vapid|cookie|csrf|token|enc|sign)(?: (?:live|test|prod))? key$/;

/** Words that leave a name as secret as it was: `password_hash`, `apiKeyValue`, `password2`. */
const QUALIFIERS =
  /(?: (?:hash|digest|confirm|confirmation|repeat|again|new|old|current|value|header|string|str|raw|plain|plaintext|text|hex|base|b|pem|json|encrypted|enc|prod|live|provided|v|\d+)){1,4}$/;

/** Cursors, the units of language models and of parsers, and coins are called tokens, and grant no access. */
const HARMLESS_TOKEN =
  /(?:page|next|continuation|pagination|cursor|sync|resume|idempotency|clientrequest|cancellation|cancel|injection|design|unexpected|first|last|per|stop|eos|bos|pad|base|quote|native)token$/;
/** `has_password` and `requiresAuth` say something about a secret. */
const FLAG = /^(?:has|is|requires?|needs|allow|include|show|should|skip|num|count|n) /;
/** Counts: `tokens`, `max_tokens`, `promptTokens`. */
const COUNTED_TOKENS = /tokens$/;

/** As often an id, a status or a person's signature as a secret, so the value decides. */
const AMBIGUOUS = /(?:^| )(?:session|sess|signature|sig|hmac|salt|keys?)$/;
/** Keys that find something, and grant no access. */
const LOOKUP_KEY =
  /(?:cache|idempotency|idempotent|public|pub|publishable|site|partition|sort|range|hash|shard|primary|foreign|unique|object|s 3|storage|blob|bucket|file|image|asset|upload|routing|message|event|job|lock|dedupe?|deduplication|row|item|record|entity|lookup|group|redis|map|query|request|correlation|translation|project|flag|socket|start|evaluated) keys?$/;

const URL_ONLY_SECRET =
  /^(?:key|sig|session|hmac|ticket|assertion|appid|(?:x-(?:amz|goog)-|oauth_)?signature)$/i;
const SHORTEST_OAUTH_CODE = 12;

const LONGEST_ENDING = 96;
const CACHE_SIZE = 2000;
const MAX_COUNTS = 32;
const MAX_ITEMS = 32;

/**
 * Whether a name marks its value as secret. `unless-count` is for plurals such as `max_tokens`, and `if-string` for
 * `auth`: as a string it is `user:password`, and as an object its members have their own names. `if-token` is for
 * names such as `session`, whose value is secret if it is long and random.
 */
export type Secrecy = 'never' | 'always' | 'unless-count' | 'if-string' | 'if-token';

function toWords(name: string): string {
  return name
    .slice(-LONGEST_ENDING)
    .replace(/([a-z])(?=[A-Z\d])|([A-Z])(?=[A-Z][a-z]{2}|\d)/g, '$1$2 ')
    .toLowerCase()
    .replace(/[^\p{L}\d]+/gu, ' ')
    .trim();
}

const joined = (words: string): string => words.replaceAll(' ', '');

/** A number, or a small object of numbers such as `{ input: 10, output: 3 }`. */
function isCount(value: unknown, depth = 2): boolean {
  if (typeof value === 'number' || typeof value === 'bigint') return true;
  if (typeof value === 'string') return /^\d{1,9}$/.test(value);
  if (!isObject(value) || depth === 0) return false;
  try {
    if (Object.getPrototypeOf(value) !== Object.prototype) return false;
    const members = Object.values(value);
    return (
      members.length <= MAX_COUNTS &&
      members.every((member) => member == null || (typeof member !== 'string' && isCount(member, depth - 1)))
    );
  } catch {
    return false;
  }
}

/** A short list's items, or else the value alone. */
function itemsOf(value: unknown): readonly unknown[] {
  try {
    return Array.isArray(value) && value.length > 0 && value.length <= MAX_ITEMS ? value.slice() : [value];
  } catch {
    return [value];
  }
}

const isToken = (value: unknown): boolean => typeof value === 'string' && looksLikeToken(value);

/** `credentials: 'include'`, `password: ['password is too short']` */
function describesSecret(name: string, value: unknown): boolean {
  return itemsOf(value).every(
    (item) => typeof item === 'string' && (isSettingOrId(name, item) || isMessageAbout(name, item)),
  );
}

function builtInSecrecy(allWords: string): Secrecy {
  const words = allWords.replace(QUALIFIERS, '');
  const compact = joined(words);
  if (/(?:^| )auth$/.test(words)) return FLAG.test(words) ? 'never' : 'if-string';
  const isSecret =
    SECRET_LAST_WORD.test(words) ||
    PASS.test(words) ||
    PROVIDER_KEY.test(words) ||
    (SECRET_ENDING.test(compact) && !HARMLESS_TOKEN.test(compact));
  if (!isSecret) return AMBIGUOUS.test(words) && !LOOKUP_KEY.test(words) ? 'if-token' : 'never';
  return COUNTED_TOKENS.test(compact) || FLAG.test(words) || /[^s]s$/.test(compact)
    ? 'unless-count'
    : 'always';
}

/** The names of an option: a string matches in any spelling, and a pattern matches the name as written. */
class NameList {
  private readonly names: ReadonlySet<string>;
  private readonly patterns: readonly RegExp[];

  constructor(list: readonly (string | RegExp)[]) {
    this.names = new Set(list.filter((key) => typeof key === 'string').map((key) => joined(toWords(key))));
    this.patterns = list.filter((key) => typeof key !== 'string');
  }

  has(name: string): boolean {
    return (
      (this.names.size > 0 && this.names.has(joined(toWords(name)))) ||
      this.patterns.some((pattern) => name.search(pattern) !== -1)
    );
  }
}

/** Tells secret field names from ordinary ones, in any spelling. */
export class SecretKeys {
  private readonly extra: NameList;
  private readonly allowed: NameList;
  private readonly cache = new Map<string, Secrecy>();

  constructor(extra: readonly (string | RegExp)[], allowed: readonly (string | RegExp)[]) {
    this.extra = new NameList(extra);
    this.allowed = new NameList(allowed);
  }

  secrecyOf(name: string): Secrecy {
    let secrecy = this.cache.get(name);
    if (secrecy === undefined) {
      secrecy = this.extra.has(name) ? 'always' : builtInSecrecy(toWords(name));
      if (secrecy !== 'never' && this.allows(name)) secrecy = 'never';
      // Names can come from a request body, so the cache must not grow with them.
      if (this.cache.size >= CACHE_SIZE) this.cache.clear();
      if (name.length <= LONGEST_ENDING) this.cache.set(name, secrecy);
    }
    return secrecy;
  }

  allows(name: string): boolean {
    return this.allowed.has(name);
  }

  hides(name: string, value: unknown): boolean {
    const secrecy = this.secrecyOf(name);
    if (secrecy === 'never' || typeof value === 'boolean' || value === null) return false;
    if (secrecy === 'if-token') return itemsOf(value).some(isToken);
    if (
      secrecy === 'unless-count' &&
      (typeof value === 'number' || (/tokens$/i.test(name) && isCount(value)))
    )
      return false;
    if (secrecy === 'if-string' && typeof value !== 'string') return false;
    return !describesSecret(name, value) || this.extra.has(name);
  }

  hidesParameter(name: string, value: string): boolean {
    if (this.hides(name, value)) return true;
    const isSecret = name === 'code' ? value.length >= SHORTEST_OAUTH_CODE : URL_ONLY_SECRET.test(name);
    return isSecret && !this.allows(name);
  }
}
