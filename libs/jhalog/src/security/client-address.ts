import { isIPv6 } from 'node:net';

/** `::ffff:1.2.3.4` is `1.2.3.4`. */
export function plainAddress(address: string): string {
  return address.replace(/^::ffff:(?=\d+\.)/i, '');
}

/** What counts as one client. An IPv6 host can use any address of its /64. */
export function clientNetwork(address: string): string {
  const [host = ''] = plainAddress(address).split('%');
  if (!isIPv6(host)) return host;
  // The URL parser writes every form alike: lower case, no leading zeros, no dotted part.
  const canonical = new URL(`http://[${host}]`).hostname.slice(1, -1);
  const [head = [], tail = []] = canonical.split('::').map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  if (groups.slice(0, 6).join(':') === '0:0:0:0:0:ffff') {
    return groups
      .slice(6)
      .flatMap((group) => [parseInt(group, 16) >> 8, parseInt(group, 16) & 255])
      .join('.');
  }
  return `${groups.slice(0, 4).join(':')}::/64`;
}
