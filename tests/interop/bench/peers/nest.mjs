// nest.mjs ADDRESS ISSUER PEM: a NestJS route behind passport-jwt. Node has no decorators, so they are called by hand.

import "reflect-metadata";

import { Controller, Get, Injectable, Module, Req, UseGuards } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import { AuthGuard, PassportModule, PassportStrategy } from "@nestjs/passport";
import { ExtractJwt, Strategy } from "passport-jwt";

import { AUDIENCE } from "../clients.mjs";

const [address, issuer, pem] = process.argv.slice(2);

class JwtStrategy extends PassportStrategy(Strategy) {
  constructor() {
    const jwtFromRequest = ExtractJwt.fromAuthHeaderAsBearerToken();
    super({ jwtFromRequest, secretOrKey: pem, algorithms: ["RS256"], issuer, audience: AUDIENCE });
  }

  validate(claims) {
    return claims;
  }
}
Injectable()(JwtStrategy);

class CheckController {
  check(request) {
    request.res.setHeader("x-auth-user", request.user.sub);
  }
}
const { prototype } = CheckController;
const method = Object.getOwnPropertyDescriptor(prototype, "check");
Req()(prototype, "check", 0);
Reflect.decorate([Get("check"), UseGuards(AuthGuard("jwt"))], prototype, "check", method);
Controller("v1/auth")(CheckController);

class AppModule {}
Module({ imports: [PassportModule], controllers: [CheckController], providers: [JwtStrategy] })(AppModule);

const [host, port] = address.split(":");
await (await NestFactory.create(AppModule, { logger: ["error"] })).listen(Number(port), host);
