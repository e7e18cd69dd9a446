import { randomUUID } from 'node:crypto';
import { Body, Controller, Get, HttpCode, Post, Req, UnauthorizedException, UseGuards } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import { ThrottlerGuard } from '@nestjs/throttler';
import { LogEventService } from 'nestjs-jhalog';
import { AccountsService } from './accounts.service.js';
import { ApiKeyGuard, type AuthenticatedRequest, BasicGuard, JwtGuard } from './guards.js';
import { LoginDto } from './login.dto.js';

@Controller()
export class AuthController {
  constructor(
    private readonly accounts: AccountsService,
    private readonly jwt: JwtService,
    private readonly log: LogEventService,
  ) {}

  @Post('auth/login')
  @HttpCode(200)
  @UseGuards(ThrottlerGuard)
  async login(@Body() { username, password }: LoginDto): Promise<{ access_token: string }> {
    if (!this.accounts.hasPassword(username, password)) {
      this.log.authFailure({ reason: 'invalid_credentials', user: username });
      throw new UnauthorizedException();
    }
    const jti = randomUUID();
    this.log.authSuccess({ clientId: username, clientType: 'user' });
    this.log.security('authn_token_created', { jti });
    return { access_token: await this.jwt.signAsync({ sub: username, jti }) };
  }

  @Get('auth/me')
  @UseGuards(JwtGuard)
  me(@Req() request: AuthenticatedRequest): object | undefined {
    return request.user;
  }

  @Get('partner')
  @UseGuards(ApiKeyGuard)
  partner(@Req() request: AuthenticatedRequest): object | undefined {
    return request.user;
  }

  @Get('admin')
  @UseGuards(BasicGuard)
  admin(@Req() request: AuthenticatedRequest): object | undefined {
    return request.user;
  }
}
