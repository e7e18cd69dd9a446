import { type CanActivate, type ExecutionContext, Injectable, UnauthorizedException } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import type { Request } from 'express';
import { JhalogHttpException } from 'nestjs-jhalog';
import { AccountsService } from './accounts.service.js';

// None of these guards logs: the module records the credentials, `request.user` and each 401 by itself.

export type AuthenticatedRequest = Request & { user?: object };

const requestOf = (context: ExecutionContext): AuthenticatedRequest => context.switchToHttp().getRequest();

function credentialOf(request: Request, scheme: string): string {
  const [name, value = ''] = request.get('authorization')?.split(' ') ?? [];
  return name?.toLowerCase() === scheme ? value : '';
}

@Injectable()
export class JwtGuard implements CanActivate {
  constructor(private readonly jwt: JwtService) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const request = requestOf(context);
    try {
      request.user = await this.jwt.verifyAsync<object>(credentialOf(request, 'bearer'));
      return true;
    } catch (cause) {
      // The cause lets the log tell an expired token from a forged one.
      throw new JhalogHttpException(401, { headers: { 'www-authenticate': 'Bearer' }, cause });
    }
  }
}

@Injectable()
export class ApiKeyGuard implements CanActivate {
  constructor(private readonly accounts: AccountsService) {}

  canActivate(context: ExecutionContext): boolean {
    const request = requestOf(context);
    if (!this.accounts.hasApiKey(request.get('x-api-key') ?? '')) throw new UnauthorizedException();
    request.user = { id: 'partner-1', type: 'service' };
    return true;
  }
}

@Injectable()
export class BasicGuard implements CanActivate {
  constructor(private readonly accounts: AccountsService) {}

  canActivate(context: ExecutionContext): boolean {
    const request = requestOf(context);
    const [username = '', ...password] = Buffer.from(credentialOf(request, 'basic'), 'base64')
      .toString()
      .split(':');
    if (!this.accounts.hasPassword(username, password.join(':'))) {
      throw new JhalogHttpException(401, { headers: { 'www-authenticate': 'Basic realm="orders"' } });
    }
    request.user = { id: username, type: 'admin' };
    return true;
  }
}
